"""The signatures of the client and of what `solver` exports, as plain data that can be stored and compared."""

import dataclasses
import inspect

import solver
import whyrec
import whyrec.client
import whyrec.client.results


def public_signatures():
    """Map each public function, class and method, by its dotted name, to its parameters."""
    results = whyrec.client.results
    exports = {module: module.__all__ for module in (solver, whyrec, whyrec.client)}
    exports[results] = [name for name, value in vars(results).items() if dataclasses.is_dataclass(value)]
    signatures = {}
    for module, names in exports.items():
        for name in names:
            value = getattr(module, name)
            signatures[f"{module.__name__}.{name}"] = _parameters(value)
            if inspect.isclass(value):
                for method_name, method in inspect.getmembers(value, inspect.isfunction):
                    if not method_name.startswith("_"):
                        signatures[f"{module.__name__}.{name}.{method_name}"] = _parameters(method)
    # Only `fit_multilabel` makes a classifier: the constructor takes a private model.
    signatures["solver.Classifier"] = []
    return signatures


def _parameters(function):
    return [
        {
            "name": parameter.name,
            "kind": parameter.kind.name,
            "default": None if parameter.default is parameter.empty else repr(parameter.default),
        }
        for parameter in inspect.signature(function).parameters.values()
    ]


def breaking_parameters(old, new):
    """Yield a sentence for each way in which a call that the `old` signatures took could fail or change with `new`."""
    for function, parameters in old.items():
        if function not in new:
            yield f"{function} is gone"
            continue
        present = {parameter["name"]: parameter for parameter in new[function]}
        positional = _positional(parameters)
        if _positional(new[function])[: len(positional)] != positional:
            yield f"{function} no longer begins with {positional}"
        for parameter in parameters:
            found = present.pop(parameter["name"], None)
            if found is None:
                yield f"{function} has lost {parameter['name']}"
            elif parameter["default"] not in (None, found["default"]) and not _is_left_to_the_server(function, found):
                yield f"{function}: the default of {parameter['name']} is no longer {parameter['default']}"
        for name, added in present.items():
            if added["default"] is None and not added["kind"].startswith("VAR_"):
                yield f"{function} now requires {name}"


def _is_left_to_the_server(function, parameter):
    """The client does not send None, so the API's default holds, which `openapi_changes` compares."""
    return "Client." in function and parameter["default"] == "None"


def _positional(parameters):
    return [parameter["name"] for parameter in parameters if parameter["kind"].startswith("POSITIONAL")]
