"""Lets the API page list a method that several classes share, as in ``forecast = forecast``."""

import inspect

import griffe


class SharedMethods(griffe.Extension):
    """Reading the source shows such a method as a bare attribute, so its function is looked up by importing it."""

    def on_class(self, *, cls: griffe.Class, loader: griffe.GriffeLoader, **unused: object) -> None:
        assigned = [name for name, member in cls.members.items() if member.is_attribute and not name.startswith("_")]
        if not assigned:
            return
        namespace = vars(griffe.dynamic_import(cls.path))
        for name in assigned:
            value = namespace.get(name)
            if inspect.isfunction(value):
                function = loader.modules_collection[f"{value.__module__}.{value.__qualname__}"]
                method = griffe.Function(
                    name, parameters=function.parameters, returns=function.returns, docstring=function.docstring
                )
                cls.set_member(name, method)
            elif inspect.isfunction(getattr(value, "func", None)):  # a cached property
                cls.members[name].docstring = griffe.Docstring(inspect.getdoc(value) or "")
