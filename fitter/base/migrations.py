"""From what earlier releases stored to today's formats. Each takes and gives a file's content."""

from typing import Any

_SCENARIOS = {name: f"gap-{name}" for name in ("sheet", "current", "reconnection")}
RUNS = {"vela-best": "vela-separatrix"} | {f"vela-{k}": f"vela-{v}" for k, v in _SCENARIOS.items()}
"""The bundled runs that a run file of version 1 means by these names."""
RUN_DEFAULTS: dict[str, Any] = {"scenario": "two-step", "priors": ["broad"]}
"""What such a file means where neither it nor a run that it extends has these keys."""


def run_file(content: dict[str, Any], *, resolved: bool) -> dict[str, Any]:
    """From version 1. Any mistake in it is left for the validation to name."""
    content = content | {"version": 2}
    content.pop("compare_geometry", None)
    if isinstance(scenario := content.get("scenario"), str):
        content["scenario"] = _SCENARIOS.get(scenario, scenario)
        if content.get("truth") and not resolved:  # as `pulsarfit simulate` wrote it
            content["true_scenario"] = content["scenario"]
    if isinstance(search := content.get("search"), dict):
        races, effort = search.get("races"), search.get("effort", 1)
        if isinstance(races, int) and isinstance(effort, int | float):
            content["search"] = {key: value for key, value in search.items() if key != "races"}
            content["search"]["effort"] = effort * races / 8
    return content


def summary(content: Any) -> Any:
    """A fit's. It keeps its `version`: only its data can give what that version lacks."""
    if isinstance(content, dict) and content.get("version") == 1:
        scenario = content.get("scenario")
        return content | {"scenario": _SCENARIOS.get(str(scenario), scenario)}
    return content
