"""The manual names all that the code offers, with its defaults, and has no broken link."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer

from premia import core, flows
from premia.cli.main import app
from premia.core import exports
from premia.core.columns import COLUMNS
from premia.core.model.params import FitName
from premia.core.settings import Settings
from premia.tasks.gates.check import GATES

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PRODUCT = ("cli", "core", "deployments", "flows", "sql", "tasks")
SECTIONS = {
    name: own for name, own in Settings().model_dump(mode="json").items() if name != "edition"
}
MAIN = typer.main.get_command(app)


def text_of(file):
    return file.read_text(encoding="utf-8")


def page(name):
    return text_of(ROOT / "docs" / name)


def prose(text):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", text)


def names_in(text):
    return re.findall(r"`([^`]+)`", prose(text))


def table_rows(text):
    lines = [line for line in prose(text).splitlines() if line.startswith("| ")]
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]


def rows_by_name(text):
    """Each table row, under every name that its first cell has in backticks."""
    return {name: row for row in table_rows(text) for name in names_in(row[0])}


def under_heading(text, words):
    [part] = [part for part in re.split(r"(?m)^## ", text)[1:] if words in part.splitlines()[0]]
    return part


def value_in(cell):
    return tomllib.loads(f"value = {cell.strip('`')}")["value"]


def source_files(folders, pattern):
    return [file for folder in folders for file in (ROOT / folder).rglob(pattern)]


@pytest.mark.parametrize("section", SECTIONS)
def test_every_setting_has_a_row_with_its_default(section):
    rows = rows_by_name(under_heading(page("settings.md"), f"`[{section}]`"))
    for name, default in SECTIONS[section].items():
        cell = rows[name][1]
        if cell.startswith("`"):
            assert value_in(cell) == default, name
        else:  # in words, such as "none" or "detected"
            assert default in (None, [], {}, cell), name


@pytest.mark.parametrize("file", PAGES, ids=lambda file: file.name)
def test_a_page_names_no_setting_that_does_not_exist(file):
    named = re.findall(rf"`({'|'.join(SECTIONS)})\.(\w+)[` ]", prose(text_of(file)))
    file_endings = ("html", "csv", "json", "py", "xlsx")
    assert [(s, name) for s, name in named if name not in (*SECTIONS[s], *file_endings)] == []


def test_the_commands_and_their_flags_are_the_command_lines():
    introduction, rest = page("commands.md").split("\n## ", 1)
    shared = set(re.findall(r"--[a-z-]+", introduction)) & {"--workspace", "--config", "--json"}
    documented = {
        name.split()[0]: shared | set(re.findall(r"`(--[a-z-]+)", row[2]))
        for table in re.findall(r"(?m)^\| command \|.*\n(?:\|.*\n)+", rest)
        for name, row in rows_by_name(table).items()
    }
    assert documented == {
        name: {flag for given in command.params for flag in given.opts if flag.startswith("--")}
        for name, command in MAIN.commands.items()
    }


def test_every_table_that_can_be_exported_has_a_row():
    [table] = [given for given in MAIN.commands["export"].params if given.name == "table"]
    assert set(rows_by_name(under_heading(page("commands.md"), "Export"))) == set(
        table.type_descriptor.choices
    )


def test_the_gates_are_the_codes():
    assert set(rows_by_name(page("gates.md"))) == {gate.name for gate in GATES}
    assert len({gate.name for gate in GATES}) == len({gate.order for gate in GATES}) == len(GATES)


@pytest.mark.parametrize(("kind", "heading"), [("VIEW", "Views"), ("TABLE", "Tables")])
def test_every_view_and_table_is_listed(kind, heading):
    migrations = "\n".join(map(text_of, source_files(["sql/migrations"], "*.sql")))
    created = set(re.findall(rf"CREATE (?:OR REPLACE )?{kind} (\w+)", migrations))
    assert created
    assert created - set(names_in(under_heading(page("warehouse.md"), heading))) == set()


def test_every_input_column_is_listed_with_its_kind():
    rows = rows_by_name(under_heading(page("files.md"), "Columns"))
    for kind, columns in COLUMNS.items():
        assert set(columns) - set(names_in(" ".join(rows[kind]))) == set(), kind


def test_every_fit_has_a_row():
    rows = rows_by_name(under_heading(page("model.md"), "Fitting"))
    assert {str(name.two_streams) for name in FitName} - set(rows) == set()


def test_every_exported_name_is_on_the_python_page():
    public = {name for name in vars(exports) if not name.startswith("_")} | set(flows.__all__)
    assert public - {name.split("(")[0] for name in names_in(page("python.md"))} == set()


def anchors_of(file):
    """As GitHub makes them."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(text_of(file)))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def is_broken(link, origin):
    path, _, anchor = link.partition("#")
    target = origin.parent / path if path else origin
    return not target.exists() or (bool(anchor) and anchor not in anchors_of(target))


def links_in(file):
    return [
        link for link in re.findall(r"\]\(([^)]+)\)", prose(text_of(file))) if "://" not in link
    ]


@pytest.mark.parametrize("file", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda file: file.name)
def test_no_link_is_broken(file):
    assert [link for link in links_in(file) if is_broken(link, file)] == []


def test_the_readme_links_to_every_page():
    linked = {ROOT / link.partition("#")[0] for link in links_in(PAGES[0])}
    assert [file.name for file in PAGES[1:] if file not in linked] == []


def test_the_pages_that_the_source_mentions_exist():
    mentioned = {
        link
        for file in source_files([*PRODUCT, "benchmarks", "tests"], "*.*")
        if file.suffix in (".py", ".sql", ".html", ".toml", ".yaml", ".service")
        for link in re.findall(r"\bdocs/[\w-]+\.md(?:#[\w-]+)?", text_of(file))
    }
    assert mentioned
    assert [link for link in mentioned if is_broken(link, PAGES[0])] == []


def test_the_source_files_that_the_pages_mention_exist():
    pattern = rf"(?<![\w/.])(?:{'|'.join(PRODUCT)}|benchmarks|tests)/[\w/]+(?:\.py|\.sql|/)"
    mentioned = {path for file in PAGES for path in re.findall(pattern, text_of(file))}
    assert mentioned
    assert [path for path in mentioned if not (ROOT / path).exists()] == []


def figures_under(heading):
    rows = table_rows(under_heading(page("model.md"), heading))[2:]
    return np.array(rows, float)


def test_the_models_bonus_malus_tables_are_what_the_code_gives():
    def relativity(params, claims, years):
        claims, years = np.broadcast_arrays(claims, years)
        newcomer = core.expected_frequency(params, [0], [0])
        return pytest.approx(core.expected_frequency(params, claims, years) / newcomer, abs=0.005)

    years, _, *by_claims = figures_under("Credibility").T
    one_stream = core.CountParams(alpha1=2, alpha2=0, beta=20, p=1)
    for claims, printed in enumerate(by_claims):
        assert printed == relativity(one_stream, claims, years)

    claims, p_active, of_two, of_one = figures_under("The second stream").T
    two_streams = core.CountParams(alpha1=1.5, alpha2=2, beta=15, p=0.8)
    active = core.probability_active(two_streams, claims, np.full(claims.size, 5))
    assert p_active == pytest.approx(active, abs=0.005)
    assert of_two == relativity(two_streams, claims, 5)
    shape = 1.5 + 0.2 * 2
    spread = (shape + 0.8 * 0.2 * 2**2) / shape  # the variance over the mean, times beta
    alike = core.CountParams(alpha1=shape / spread, alpha2=0, beta=15 / spread, p=1)
    assert of_one == relativity(alike, claims, 5)
