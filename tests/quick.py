"""Which tests `make quick` runs: those that are marked neither `process` nor `slow`."""

import inspect
import sys
from types import CodeType

import pytest

from tests.paths import ROOT

SLOW = (
    "cli/test_csamt.py::test_invert_recovers",
    "cli/test_plot.py::test_the_manuals_examples",
    "cli/test_without_posix.py",
    "csamt/test_inversion.py",
    "drivers/mt_boards/test_faults.py",
    "drivers/mt_boards/test_fuzz.py",
    "drivers/mt_boards/test_sweep.py",
    "drivers/test_commands.py",
    "drivers/test_conformance.py::test_the_projects_boards_conform",
    "drivers/test_follow.py",
    "drivers/test_lemi424.py::test_the_daemon_publishes_the_earth_across_a_restart_of_the_unit",
    "dsp/test_repair.py::test_long_periods_come_back",
    "dsp/test_repair.py::test_neither_block_size",
    "estimate/test_engine.py::test_a_run_ten_times_as_long",
    "estimate/test_engine.py::test_block_size_never_changes",
    "estimate/test_engine.py::test_pages_fitted_side_by_side",
    "estimate/test_flaws.py",
    "estimate/test_hard_sites.py",
    "estimate/test_pairing.py",
    "estimate/test_verdicts.py",
    "firmware_sim/test_fields.py::test_suggested_gains",
    "firmware_sim/test_interference.py",
    "formats/dataloggers/test_real_files.py",
    "formats/dataloggers/test_sites.py::test_damaged_files",
    "formats/test_series.py::test_an_observatory_at_another_rate",
    "formats/test_soundings.py::test_mt_metadata",
    "formats/test_soundings.py::test_other_programs_edi_reads_as_in_mt_metadata",
    "formats/test_soundings.py::test_our_spectra_alone",
    "formats/test_verdicts.py::test_mt_metadata",
    "firmware_sim/test_section.py",
    "modelling/",
    "plots/test_report.py",
    "formats/test_field_notes.py::test_mt_metadata",
    "station/checkout/test_rerange.py::test_gain_falls_for_a_disturbance",
    "station/checkout/test_selftest.py",
    "station/clock/test_keeper.py",
    "station/config/test_station_file.py::test_every_preset_loads",
    "station/reference/test_damage.py",
    "station/reference/test_link.py",
    "station/test_damage.py",
    "store/test_run.py::test_any_history_comes_back",
    "store/test_run.py::test_slow_samples_flushed",
    "survey/test_edits.py",
    "survey/campaign/test_campaign.py",
    "survey/campaign/test_evening.py",
    "survey/test_export.py::test_mth5",
    "survey/test_export.py::test_a_station_without_electrodes",
)
"""Tests and files that take several seconds, by the start of their id below tests/."""
PROCESS = (
    "estimate/test_outside_recordings.py",
    "station/clock/test_sources.py::test_chrony_through",
    "survey/test_export.py::test_a_failed_export",
)
"""Tests that start a process through code outside tests/, where it is not looked for."""

_FIXTURES = {"tool", "field_broker"}
_MODULES = {"subprocess", "multiprocessing", "playwright"}
_STARTS = {"subprocess.Popen", "os.fork", "os.posix_spawn", "os.system"}
_in_quick_test = False


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        name = item.nodeid.removeprefix("tests/")
        fixtures = [each[-1].func for each in item._fixtureinfo.name2fixturedefs.values()]
        if (
            name.startswith(PROCESS)
            or _FIXTURES & {*item.fixturenames}
            or _starts_process([item.function, *fixtures], set())
        ):
            item.add_marker("process")
        if name.startswith(SLOW):
            item.add_marker("slow")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    global _in_quick_test
    _in_quick_test = not {"process", "slow"} & {mark.name for mark in item.iter_markers()}
    try:
        return (yield)
    finally:
        _in_quick_test = False


def _starts_process(values, seen):
    """Whether these functions and classes name one of `_MODULES`, or use a helper that does."""
    for value in values:
        home = getattr(inspect.getmodule(value), "__name__", "").partition(".")[0]
        if home in _MODULES:
            return True
        if home != "tests" or id(value) in seen:
            continue
        seen.add(id(value))
        if inspect.isclass(value):
            used = vars(value).values()
        elif inspect.isfunction(function := inspect.unwrap(value)):
            used = [function.__globals__.get(name) for name in _names(function.__code__)]
        else:
            continue
        if _starts_process(used, seen):
            return True
    return False


def _names(code):
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _refuse_process(event, _arguments):
    """Libraries may run a program to find a font or a shared library; the project may not."""
    if event not in _STARTS or not _in_quick_test:
        return
    frame = sys._getframe(1)
    while (
        home := frame.f_globals.get("__name__", "?").partition(".")[0]
    ) in sys.stdlib_module_names:
        if (frame := frame.f_back) is None:
            return
    if (ROOT / home).is_dir():
        pytest.fail("this test starts a process, so add it to PROCESS in tests/quick.py")


sys.addaudithook(_refuse_process)
