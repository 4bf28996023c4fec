"""Type stubs are generated from the compiled modules' signatures, so those must be Python's."""

import re

import hoomdx


def signatures(module):
    """Yields the name and the docstring of each function, method and property."""
    owners = [module, *(each for each in vars(module).values() if isinstance(each, type))]
    for owner in owners:
        for name, member in vars(owner).items():
            parts = (member.fget, member.fset) if isinstance(member, property) else (member,)
            for part in filter(callable, parts):
                if not isinstance(part, type) and not name.startswith("_pybind11"):
                    yield f"{owner.__name__}.{name}", part.__doc__ or ""


def test_no_signature_has_a_cpp_name_or_two_unnamed_arguments_of_one_type(exact):
    for module in (hoomdx._engine.base, exact._module):
        found = list(signatures(module))
        assert len(found) > 50
        for name, text in found:
            assert "::" not in text, name
            unnamed = re.findall(r"arg\d+: (.*?)(?=, arg\d+: |(?:, /)?\) ->)", text)
            assert len(set(unnamed)) == len(unnamed), name
