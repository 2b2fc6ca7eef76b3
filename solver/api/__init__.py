"""The functions and classes that `solver` exports."""
