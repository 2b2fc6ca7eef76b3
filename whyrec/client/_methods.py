"""Decorators that make one coroutine a blocking method of `Client` and an awaitable one of `AsyncClient`."""

from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator
from functools import wraps
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, overload

from whyrec.client._session import Session

P = ParamSpec("P")
R = TypeVar("R")


class Calls:
    """The base class of each group of client methods."""

    _session: Session


class Blocking:
    """A marker for the client whose methods block."""


class call(Generic[P, R]):
    """A decorator for a method with one result: blocking on `Client`, a coroutine on `AsyncClient`."""

    def __init__(self, method: Callable[Concatenate[Any, P], Coroutine[Any, Any, R]]) -> None:
        self._awaitable = method
        self._blocking = wraps(method)(lambda *given, **named: _run_blocking(method(*given, **named)))

    @overload
    def __get__(self, client: Blocking, owner: type) -> Callable[P, R]: ...
    @overload
    def __get__(self, client: object, owner: type) -> Callable[P, Coroutine[Any, Any, R]]: ...
    def __get__(self, client: object, owner: type) -> Any:
        return (self._blocking if issubclass(owner, Blocking) else self._awaitable).__get__(client, owner)


class listing(Generic[P, R]):
    """A decorator for a paged method: an iterator on `Client`, an async iterator on `AsyncClient`."""

    def __init__(self, method: Callable[Concatenate[Any, P], AsyncIterator[R]]) -> None:
        self._awaitable = method
        self._blocking = wraps(method)(lambda *given, **named: _iterate_blocking(method(*given, **named)))

    @overload
    def __get__(self, client: Blocking, owner: type) -> Callable[P, Iterator[R]]: ...
    @overload
    def __get__(self, client: object, owner: type) -> Callable[P, AsyncIterator[R]]: ...
    def __get__(self, client: object, owner: type) -> Any:
        return (self._blocking if issubclass(owner, Blocking) else self._awaitable).__get__(client, owner)


def _run_blocking(steps: Awaitable[R]) -> R:
    try:
        next(steps.__await__())
    except StopIteration as done:
        return done.value
    raise RuntimeError("A blocking call tried to wait for an event loop.")


def _iterate_blocking(results: AsyncIterator[R]) -> Iterator[R]:
    while True:
        try:
            result = _run_blocking(anext(results))
        except StopAsyncIteration:
            return
        yield result
