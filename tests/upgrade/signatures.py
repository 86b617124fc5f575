"""Whether every call that fitted a released function fits today's."""

BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
BY_NAME = ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")
CATCH_ALL = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}


def broken_calls(released, today):
    """Both are lists of parameters, as `programs/python_names.py` describes them."""
    positional = [each for each in today if each["kind"] in BY_POSITION]
    named = {each["name"]: each for each in today if each["kind"] in BY_NAME}
    kinds, successors = {each["kind"] for each in today}, []
    for index, old in enumerate(released):
        name, kind = old["name"], old["kind"]
        if kind in CATCH_ALL:
            if kind not in kinds:
                yield f"{CATCH_ALL[kind]}{name} is gone"
            continue
        in_its_place = positional[index] if index < len(positional) else None
        new = named.get(name) if kind in BY_NAME else in_its_place
        if new is None:
            yield f"the parameter {name} is gone"
            continue
        successors.append(new)
        if kind in BY_POSITION and new is not in_its_place:
            yield f"{name} is no longer parameter {index + 1}"
        if old["has_default"] and not new["has_default"]:
            yield f"{name} has lost its default"
    for new in today:
        if not (new in successors or new["has_default"] or new["kind"] in CATCH_ALL):
            yield f"the new parameter {new['name']} is required"
