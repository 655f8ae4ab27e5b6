"""What each release left behind: workspaces, its public surface, and its answers to some calls."""

import json
import lzma
import tarfile
from pathlib import Path

import duckdb

FOLDER = Path(__file__).with_name("releases")
RELEASES = sorted(path.parent.name for path in FOLDER.glob("*/surface.json"))
WORKSPACES = sorted(f"{p.parent.name}/{p.name.split('.')[0]}" for p in FOLDER.glob("*/*.tar.xz"))


def unpack(name, folder):
    """Leaves premia.toml, inbox/ and workspace/ in the folder. A name is such as 1.0.0/joint."""
    with tarfile.open(FOLDER / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def sql(workspace, statement):
    with duckdb.connect(workspace.warehouse_file) as connection:
        return connection.execute(statement).fetchall()


def surface_of(release):
    return json.loads((FOLDER / release / "surface.json").read_text())


def answers_of(release):
    """Workspace → call → its exit status and JSON. Each workspace's calls were made in order."""
    return json.loads(lzma.decompress((FOLDER / release / "answers.json.xz").read_bytes()))


def in_workspace(command, *arguments):
    """A call for JSON about the unpacked workspace, unless its arguments name another."""
    return [command, "--workspace", "workspace", "--json", *map(str, arguments)]
