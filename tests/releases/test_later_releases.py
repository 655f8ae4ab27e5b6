"""Each test makes a change that a later release might, and opens a workspace of 1.0.0 under it."""

import shutil
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from released import sql, unpack

from premia.core import DataError
from premia.flows import audit
from premia.sql.ledger import deliveries, events, seals, versions
from premia.sql.storage import schema
from premia.sql.storage.workspace import Workspace
from premia.tasks.audit import reproduce as reproducing
from premia.tasks.audit.reproduce import reproduce
from premia.tasks.audit.verify import verify
from premia.tasks.publish.version import write_version

pytestmark = pytest.mark.slow


NEW_TABLE = "CREATE TABLE reinsurance (version INTEGER, layer VARCHAR, share DOUBLE)"


@pytest.fixture
def joint(tmp_path):
    return Workspace(unpack("1.0.0/joint", tmp_path / "joint") / "workspace")


@pytest.fixture
def spells(tmp_path):
    return Workspace(unpack("1.0.0/spells", tmp_path / "spells") / "workspace")


@pytest.fixture
def migrate(tmp_path, monkeypatch):
    def add(statements):
        folder = shutil.copytree(schema.MIGRATIONS, tmp_path / "migrations")
        (step := folder / f"{schema.newest_format() + 1:04d}").mkdir()
        (step / "step.sql").write_text(statements)
        monkeypatch.setattr(schema, "MIGRATIONS", folder)
        if NEW_TABLE in statements:
            monkeypatch.setitem(seals.SEALED["version"], "reinsurance", ("layer",))

    return add


@pytest.fixture(scope="module")
def refitted(tmp_path_factory):
    """The tables of a version, as a faithful refit would make them."""

    @cache
    def tables(name, version):
        folder = unpack(f"1.0.0/{name}", tmp_path_factory.mktemp(name))
        with Workspace(folder / "workspace").read() as warehouse:
            parts = (seals.Part("version", version, table) for table in seals.SEALED["version"])
            stored = {part.table: seals.stored_rows(warehouse, part) for part in parts}
        return {
            table: rows.drop_columns("version") for table, rows in stored.items() if rows.schema
        }

    return tables


@pytest.fixture
def later_refit(refitted, monkeypatch):
    """Plays a later release of the same major, whose refit passes through these functions."""

    def change(**changes):
        def later(workspace, version):
            made = refitted(workspace.folder.parent.name, version)
            return made | {name: each(made.get(name)) for name, each in changes.items()}

        monkeypatch.setattr(reproducing, "refit", later)
        monkeypatch.setattr(reproducing, "release_of", lambda _: "1.1.0")

    return change


def scaled(column, factor):
    def change(rows):
        place = rows.column_names.index(column)
        return rows.set_column(place, column, pc.multiply(rows[column], factor))

    return change


def faults(workspace):
    return " ".join(verify(workspace)["faults"])


@pytest.mark.parametrize("table", ["premia", "parameters"])
def test_a_new_column_leaves_old_versions_and_their_files_sound(
    spells, migrate, later_refit, table
):
    migrate(f"ALTER TABLE {table} ADD COLUMN surcharge DOUBLE")
    later_refit(**{table: lambda rows: rows.append_column("surcharge", [[1.0] * len(rows)])})
    assert faults(spells) == ""
    assert reproduce(spells, 1)["ok"]


@pytest.mark.parametrize("change", ["drop", "append"])
def test_a_published_file_must_have_exactly_its_sealed_columns(spells, migrate, change):
    migrate("ALTER TABLE premia ADD COLUMN surcharge DOUBLE")
    rows = pq.read_table(file := spells.published / "v000001" / "premia.parquet")
    longer = rows.append_column("surcharge", [[1.0] * len(rows)])
    pq.write_table(rows.drop_columns("premium") if change == "drop" else longer, file)
    assert "v000001/premia.parquet differs" in faults(spells)


@pytest.mark.parametrize(
    ("table", "rows", "named"),
    [
        ("premia", "version = 2 AND policy_id = 'P41'", "Version 2"),
        ("claim_rows", "delivery = 3 AND line = 2", "Delivery 3"),
        ("set_aside_rows", "reason = 'nil'", "Rows set aside"),
    ],
)
def test_old_rows_edited_in_a_new_column_fail(joint, migrate, table, rows, named):
    migrate(f"ALTER TABLE {table} ADD COLUMN surcharge DOUBLE")
    with joint.writer():
        sql(joint, f"UPDATE {table} SET surcharge = 0 WHERE {rows}")
    [fault] = verify(joint)["faults"]
    assert fault.startswith(named) and f"{table}, the column surcharge was filled in" in fault


def test_a_new_table_is_sealed_for_new_versions_and_empty_for_old(spells, migrate, refitted):
    migrate(NEW_TABLE)
    layers = pa.table({"layer": ["first"], "share": [0.2]})
    with spells.writer():
        write_version(spells, refitted("spells", 1) | {"reinsurance": layers}, [])
    assert faults(spells) == ""
    sql(spells, "INSERT INTO reinsurance VALUES (1, 'first', 0.2)")
    sql(spells, "UPDATE reinsurance SET share = 0.3 WHERE version = 2")
    assert verify(spells)["faults"] == [
        "Version 1: rows were added to the table reinsurance, which its seals do not cover.",
        "Version 2: in the table reinsurance, layer first was changed.",
    ]


def test_a_new_gate_and_table_are_no_difference(spells, migrate, later_refit):
    later_refit()
    before = reproduce(spells, 1)
    migrate(NEW_TABLE)
    gate = {"gate": "a_new_gate", "passed": False, "reason": "It is new."}
    later_refit(
        gate_results=lambda rows: pa.Table.from_pylist([gate, *rows.to_pylist()]),
        reinsurance=lambda _: pa.table({"layer": ["first"], "share": [0.2]}),
    )
    assert reproduce(spells, 1) == before and before["ok"]


def test_a_new_rule_for_setting_rows_aside_leaves_the_history_sound(joint, monkeypatch):
    def by_the_new_rule(warehouse):
        warehouse.connection.execute(
            "DELETE FROM set_aside_rows; INSERT INTO set_aside_rows BY NAME "
            "SELECT delivery, line, 'nil' AS reason FROM claim_rows WHERE amount < 50"
        )
        seals.seal_set_aside(warehouse)

    monkeypatch.setattr(deliveries, "refresh_set_aside", by_the_new_rule)
    assert faults(joint) == ""
    with joint.writer(), joint.write() as warehouse:
        deliveries.retract(warehouse, "claims_2023.csv", "wrong", None)
    assert sql(joint, "SELECT count(*) > 3 FROM set_aside_rows") == [(True,)]
    assert faults(joint) == ""
    [(delivery, line)] = sql(joint, "FROM set_aside_rows SELECT delivery, line LIMIT 1")
    sql(joint, f"DELETE FROM set_aside_rows WHERE delivery = {delivery} AND line = {line}")
    assert f"set_aside_rows, delivery {delivery}, line {line} was deleted" in faults(joint)


@pytest.mark.parametrize(
    "edit",
    [
        "DELETE FROM set_aside_rows WHERE reason = 'no_cover'",
        "UPDATE set_aside_rows SET reason = 'nil' WHERE reason = 'superseded'",
        "INSERT INTO set_aside_rows VALUES (1, 2, 'superseded')",
    ],
)
def test_a_migration_does_not_vouch_for_edited_rows_set_aside(joint, edit):
    sql(joint, edit)
    assert "set_aside_rows does not follow from the deliveries" in faults(joint)


def test_rows_set_aside_need_a_seal_as_new_as_the_last_delivery(joint):
    with joint.writer(), joint.write() as warehouse:
        events.record(warehouse, "retracted", "delivery", 1, "without a new seal")
    assert "set_aside_rows has no seal" in faults(joint)


def test_a_migration_does_not_hide_an_edited_view(joint, migrate):
    migrate("CREATE OR REPLACE VIEW fit_history AS FROM fits")
    sql(joint, "CREATE OR REPLACE VIEW fit_history AS FROM fits WHERE converged")
    assert faults(joint) == "The view fit_history was changed."


def test_other_p_values_are_drift_and_raise_no_alarm(spells, later_refit, prefect_server):
    later_refit(tests=scaled("p_value", 0.99))
    found = reproduce(spells, 1)
    assert found["ok"] and found["largest_difference"] < 1e-9
    assert any(": p_value" in line for line in found["drift"])
    assert audit(spells.folder)["drifted"] == len(found["drift"])
    assert sql(spells, "SELECT check_name FROM alerts") == [("held_version",)]


def refuse(_):
    raise DataError("This book is no longer accepted.")


@pytest.mark.parametrize(
    ("table", "change", "named"),
    [
        ("premia", lambda rows: rows.drop_columns("premium"), "premium is stored, and not made"),
        ("premia", scaled("premium", 1 + 1e-8), ": premium "),
        ("premia", lambda rows: rows.slice(1), "policy_id P1: this row is stored, and not made"),
        ("premia", refuse, "This book is no longer accepted"),
        ("tariff_coefficients", scaled("relativity", 1.01), "tariff_coefficients, factor"),
    ],
)
def test_a_refit_with_other_premiums_fails_and_names_the_release(
    spells, later_refit, table, change, named
):
    later_refit(**{table: change})
    found = reproduce(spells, 1)
    [difference] = found["differences"]
    assert named in difference and "premia==1.0.0" in found["cure"]
    assert found["parameters_give_premiums"] and not (found["refit_gives_premiums"] or found["ok"])


@pytest.mark.parametrize(
    "edit",
    [
        "UPDATE parameters SET estimate = estimate * 1.001 WHERE parameter = 'sigma'",
        "DELETE FROM parameters WHERE fit = 'policy_joint'",
        "UPDATE pricing_bases SET rebalance_factor = 1 WHERE segment = 'islands'",
        "UPDATE claim_rows SET amount = 500 WHERE claim_id = 'late'",
        "UPDATE premia SET relativity = relativity * 1.01 WHERE version = 1",  # max_change's anchor
        "UPDATE versions SET settings = replace(settings, '2.5', '2.4')",  # the cap
    ],
)
def test_premiums_must_follow_from_what_is_stored_whatever_a_refit_gives(joint, later_refit, edit):
    later_refit()
    sql(joint, edit)
    found = reproduce(joint, 2)
    assert found["refit_gives_premiums"] and not (found["parameters_give_premiums"] or found["ok"])


def test_new_defaults_do_not_reach_an_old_version(spells):
    with spells.read() as warehouse:
        read = versions.find(warehouse, 1).settings
    assert (read["model"]["severity_tariff"], read["projection"]["enabled"]) == (False, False)


def test_stored_settings_are_never_refused(spells):
    sql(
        spells,
        """UPDATE versions SET settings = json_merge_patch(settings, '{"model": {"x": 1}}')""",
    )
    assert reproduce(spells, 1)["ok"]
