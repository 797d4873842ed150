"""What MkDocs needs in order to build pages that are written for plain Markdown.

Links that leave docs/ bring their files along, formulas become MathML, which a browser shows
with no script, the API reference is made from `cfpo_gym.__all__`, and search needs no server.
"""

import html
import json
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

import cfpo_gym

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
_UPWARD_LINK = re.compile(r"\]\((\.\./[^)#]+)")
_PRIVATE_MEMBER = re.compile(r'id="(cfpo_gym[\w.]*\._\w+)"')
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_WORKER_FROM_TEXT = """if (location.protocol === "file:") {
  window.Worker = class extends Worker {
    constructor() { super(URL.createObjectURL(new Blob([%s]))) }
  }
}
"""
_SECTIONS = {
    "Training and studies": (
        "training",
        "studies",
        "reports.runs",
        "reports.study_report",
        "reports.scorecards",
        "reports.explaining",
    ),
    "Logs": ("offline",),
    "Figures": ("reports",),
    "Models and environments": ("mdp", "envs", "observation"),
    "Agents": ("agents", "loading"),
    "The toolkit": ("toolkit",),
}
# What public functions return or pass, without a name of their own in the package.
_RETURNED = {
    "Training and studies": [
        "studies.planning.study.Study",
        "studies.tuned.Tuned",
        "reports.scorecards.Scorecard",
        "training.result.ConstraintResult",
    ],
    "The toolkit": [
        "toolkit.regression.step_data.StepData",
        "toolkit.regression.value_targeted.ValueRegression",
        "toolkit.regression.noise.Noise",
        "_common.spec.ProblemSpec",
    ],
}
_INTRODUCTION = """Import these from `cfpo_gym`. There are some exceptions:

- `Noise` and `ProblemSpec` are in `cfpo_gym.toolkit`.
- `Study` describes the keys of `compare`.
- `Tuned`, `Scorecard`, `ConstraintResult`, `StepData` and `ValueRegression` are only handed to you.
  They need no import.

Every agent has the methods of `Agent`."""
_MEMBERS = {
    "Study": "read",
    "LinearMDP": "from_tabular from_bandit from_gymnasium load save features transitions losses "
    "stationary value optimal_value optimal_return optimal_policy uniform_policy state_values "
    "action_values visit_probabilities expected_cost optimal_gain",
    "Log": "load from_minari save lengths returns read_policy distinct_features",
    "Agent": "for_env act observe policy policy_on predict save defaults set_up learn "
    "policy_object checkpoint_state restore_state search_space one_hot_only fixed_settings "
    "unsaved_attributes why_not_offline",
    "LinearAgent": "played_policy current_policy",
    "Explanation": "plot",
    "MixtureAgent": "ridge share_steps new_regressions transitions_of rewards_of",
    "RecordRegret": "result",
    "Dataset": "add mean_losses mean_costs loss_estimate norms visits noise set_ridge undiscounted",
    "Epoch": "norms is_over",
    "Episode": "actions losses costs probabilities loss_weights features next_features played "
    "action_mask replace",
    "States": "of dot at cached",
    "Noise": "dispersions back_up variances",
    "RunningSum": "add of",
    "Report": "table to_pandas latex markdown",
}


def on_files(files: Any, config: Any) -> Any:
    outside = {
        _outside(page, link)
        for page in DOCS.rglob("*.md")
        for link in _UPWARD_LINK.findall(page.read_text("utf-8"))
    }
    for path in filter(None, outside):
        content: str | bytes = (ROOT / path).read_bytes()
        if not path.endswith(".png"):
            text = (ROOT / path).read_text("utf-8")
            kind = Path(path).suffix[1:]
            listing = f"---\nsearch:\n  exclude: true\n---\n# {path}\n\n````{kind}\n{text}````\n"
            content = _with_site_links(text, path) if kind == "md" else listing
        files.append(File.generated(config, _inside(path), content=content))
    files.append(File.generated(config, "api.md", content=_reference()))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    source = Path(page.file.src_uri)
    to_top = "../" * len(source.parent.parts)

    def redirected(link: re.Match[str]) -> str:
        path = _outside(DOCS / source, link[1])
        return f"]({to_top}{_inside(path)}" if path else link[0]

    return _UPWARD_LINK.sub(redirected, markdown)


def on_page_content(content: str, **_: Any) -> str:
    def as_mathml(formula: re.Match[str]) -> str:
        display = "block" if formula[1] == "div" else "inline"
        return convert(html.unescape(formula[2]), display=display)

    if private := _PRIVATE_MEMBER.findall(content):
        raise ValueError(f"the API reference lists private members: {', '.join(private)}")
    return _FORMULA.sub(as_mathml, content)


def on_post_build(config: Any) -> None:
    """A page that is opened as a file may fetch neither the search's index nor its worker."""
    site = Path(config.site_dir)
    index = (site / "search" / "search_index.json").read_text("utf-8")
    (site / "search" / "search_index.js").write_text(f"var __index = {index}", "utf-8")
    (worker,) = site.glob("assets/javascripts/workers/search.*.min.js")
    source = json.dumps(worker.read_text("utf-8"))
    (site / "search" / "worker.js").write_text(_WORKER_FROM_TEXT % source, "utf-8")


def _with_site_links(text: str, path: str) -> str:
    """A page from outside docs/. Its links into the manual stay, and its others become text."""
    to_top = "../" * len(Path(path).parts)
    text = re.sub(r"\[([^]]*)\]\((?!http|(?:\.\./)?docs/)[^)]*\)", r"\1", text)
    return re.sub(r"\]\((?:\.\./)?docs/", f"]({to_top}", text)


def _outside(page: Path, link: str) -> str | None:
    """The path in the repository that a link leads to, or None if it stays in docs/."""
    target = (page.parent / link).resolve()
    return None if target.is_relative_to(DOCS) else target.relative_to(ROOT).as_posix()


def _inside(path: str) -> str:
    return f"files/{path}" + ("" if path.endswith((".png", ".md")) else ".md")


def _reference() -> str:
    from cfpo_gym.toolkit import Agent
    from cfpo_gym.toolkit.agent.settings import schema_of

    left = {
        name: getattr(cfpo_gym, name)
        for name in sorted([*cfpo_gym.__all__, "PPO", "MinariCallback"], key=str.lower)
    }
    lines = ["# API reference", _INTRODUCTION]
    for title, packages in _SECTIONS.items():
        starts = tuple(f"cfpo_gym.{package}" for package in packages)
        own = {
            name: left.pop(name)
            for name, x in list(left.items())
            if x.__module__.startswith(starts)
        }
        paths = [f"{x.__module__}.{name}" for name, x in own.items()]
        lines.append(f"## {title}")
        for path in paths + [f"cfpo_gym.{path}" for path in _RETURNED.get(title, [])]:
            thing = own.get(name := path.rpartition(".")[2])
            members = _MEMBERS.get(name, "").split()
            options = []
            if title == "Agents" and isinstance(thing, type) and issubclass(thing, Agent):
                members = list(schema_of(thing).model_fields)
                if hasattr(thing, "contraction"):
                    members.append("contraction")
                # With no settings to pick, `inherited_members` would show all of `Agent`'s.
                options = ["merge_init_into_class: false", f"inherited_members: {bool(members)}"]
            if members or title == "Agents":  # an empty list would show every member
                options.append(f"members: {members or 'false'}")
            block = "".join(f"\n      {option}" for option in options)
            lines.append(f"::: {path}" + f"\n    options:{block}" * bool(options))
    if left:
        raise ValueError(f"the API reference has no section for {', '.join(left)}")
    return "\n\n".join(lines) + "\n"
