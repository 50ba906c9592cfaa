"""The price file: its columns and units, its gaps, and what each slot may know. All is made up."""

import json
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from launch.cases.case_file import read_case
from launch.cases.frames import make_case
from lse_node.history.market import slots_at
from lse_node.history.price_columns import price_unit, split_price_unit
from lse_node.problem.program import Program
from lse_node.service.price_source import read_market, settled_spreads
from protocol.errors import InputError

START = datetime(2024, 1, 15)
DAY_AHEAD, IMBALANCE = "day_ahead (EUR/MWh)", "imbalance (EUR/MWh)"


def times(count, minutes=15, start=START):
    return pd.date_range(start, periods=count, freq=f"{minutes}min", name="time")


def prices(count=48, minutes=15, **more):
    """The spread of interval n is n per MWh."""
    columns = {DAY_AHEAD: -5.0, IMBALANCE: np.arange(count) - 5.0}
    columns |= {f"{name} (EUR/MWh)": values for name, values in more.items()}
    return pd.DataFrame(columns, times(count, minutes))


def history_of(source, slots=48, minutes=15, **options):
    errors = pd.DataFrame(np.random.default_rng(0).normal(size=(slots, 2)), times(slots, minutes))
    return make_case(errors, 1.0, prices=source, **options).history


def published_per_mwh(source, slots=48, minutes=15):
    return 1000 * read_market(source).published(slots_at(times(slots, minutes), minutes))[0]


def per_mwh(source, starts, minutes):
    return 1000 * settled_spreads(source, starts, minutes, print)[0]


@pytest.mark.parametrize(
    ("header", "per_kwh", "currency"),
    [
        ("imbalance (EUR/MWh)", 1e-3, "€"),
        ("imbalance [€/kWh]", 1, "€"),
        ("Price(£/MWh)", 1e-3, "£"),
        ("price_usd_per_mwh", 1e-3, "$"),
        ("short_dkk_mwh", 1e-3, "DKK"),
        ("long (p/kWh)", 0.01, "£"),
        ("long (ct/kWh)", 0.01, None),
        ("long (EUR ct/kWh)", 0.01, "€"),
        ("long (c€/kWh)", 0.01, "€"),
        ("long (Rp./kWh)", 0.01, "CHF"),
    ],
)
def test_a_header_states_the_unit(header, per_kwh, currency):
    unit = split_price_unit(header)[1]
    assert (unit.per_kwh, unit.currency) == (per_kwh, currency)


@pytest.mark.parametrize("text", ["MWh", "EUR", "per kWh", "EUR/MW", "Currency/MWh", "kEUR/MWh"])
def test_half_a_unit_is_none(text):
    with pytest.raises(InputError, match="no unit of price"):
        price_unit(text)


def test_spreads_are_per_kwh_and_prices_may_be_negative():
    assert history_of(prices()).prices.settled[1] == pytest.approx(np.arange(48) / 1000)


def test_finer_prices_are_averaged():
    assert per_mwh(prices(minutes=5), times(2), 15)[0] == pytest.approx([1, 4])


def test_slots_of_any_length_get_their_spreads_or_none():
    starts = [START + timedelta(minutes=m) for m in (15, 40, 710, -15)]
    found = per_mwh(prices(), starts, [30, 10, 15, 15])[0]
    assert found == pytest.approx([1.5, 2.5, np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("minutes", "after", "expected"),
    [
        (15, 0, [np.nan, 0, 1, 2, 3, 4, 5, 6, 7]),
        (60, 0, [np.nan] * 4 + [0, 0, 0, 0, 1]),
        (60, 20, [np.nan] * 6 + [0, 0, 0]),
        (15, 1, [np.nan, np.nan, 0, 1, 2, 3, 4, 5, 6]),
        (5, 0, [np.nan, 2, 5, 8, 11, 14, 17, 20, 23]),
    ],
)
def test_a_slot_knows_only_intervals_that_had_been_published(minutes, after, expected):
    source = {"path": prices(minutes=minutes), "published_after_minutes": after}
    assert published_per_mwh(source, 9) == pytest.approx(expected, nan_ok=True)


def test_a_published_price_goes_stale_in_a_gap():
    table = prices().drop(times(48)[3:8])
    expected = [2, 2, 2, np.nan, np.nan, np.nan, 8]
    assert published_per_mwh(table)[3:10] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("minutes", [5, 15, 60])
@pytest.mark.parametrize("stated", [False, True])
def test_no_estimate_depends_on_what_came_later(minutes, stated):
    random, count = np.random.default_rng(1), 96 * 15 // minutes
    table = prices(count, minutes, **({"estimate": random.normal(size=count)} if stated else {}))
    table[IMBALANCE] = random.normal(size=count).cumsum()
    other, now = table.copy(), times(96)[81]
    other.loc[other.index + pd.Timedelta(minutes=minutes) > now, IMBALANCE] += 50
    other.iloc[other.index > now, 2:] += 50
    first, second = (history_of(each, 96).prices.estimated for each in (table, other))
    assert (first[:, :82] == second[:, :82]).all()
    assert (first[:, 82:] != second[:, 82:]).any()


def test_slots_with_no_price_are_left_out_before_the_split_and_the_forecast():
    loads = pd.DataFrame({"a": np.arange(48.0), "b": np.arange(48.0) % 5}, times(48))
    loads.iloc[::2, 0] += 2
    history = make_case(loads, 1.0, forecast="mean", prices=prices()[8:], holdout=0.5).history
    assert history.planning.times == tuple(t.isoformat() for t in times(48)[8:28])
    assert history.planning.errors_kw.mean(axis=0) == pytest.approx([0, 0])
    assert any("8 of 48 slots were left out" in text for text in history.warnings)


def test_a_shift_moves_the_prices_by_whole_days():
    early = prices().shift(-3, freq="D")
    for shift in ("loads", 3):
        settled = history_of({"path": early, "shift": shift}).prices.settled
        assert settled[0] == pytest.approx(np.arange(48) / 1000)


def test_times_meet_as_instants_or_else_by_the_clock():
    zoned, said = prices().tz_localize("Europe/Brussels"), []
    assert per_mwh(zoned, times(1).tz_localize("UTC"), 15)[0] == pytest.approx([4])
    assert settled_spreads(zoned, times(2), 15, said.append)[0][0] == pytest.approx([0, 1e-3])
    assert "matched by the clock" in said[0]


def test_a_day_ahead_price_may_stand_once_an_hour():
    table = prices()
    table.loc[table.index.minute > 0, DAY_AHEAD] = np.nan
    assert per_mwh(table, times(48), 15)[0] == pytest.approx(np.arange(48))


DUAL = prices(short=9.0, long=np.where(np.arange(48) == 2, 10.0, 9)).drop(columns=IMBALANCE)
BARE = prices().set_axis(["day_ahead", "imbalance"], axis=1)


@pytest.mark.parametrize(
    ("source", "said"),
    [
        (BARE, "unit='EUR/MWh'"),
        ({"path": prices(), "unit": "EUR/kWh"}, "another unit"),
        (DUAL, "long price is above the short one in 1 of 48 intervals, first at 2024-01-15T00:30"),
        (DUAL.iloc[:, :2], "or short and long for a dual one"),
        (prices().iloc[:, 1:], "no column is named day_ahead"),
        (prices().shift(9, freq="D"), "prices cover 2024-01-24.*shift='loads'"),
        (prices().rename(columns={DAY_AHEAD: "day_ahead (p/kWh)"}), "in £ and €"),
        (prices().rename(columns={IMBALANCE: "Imbalance (MWh)"}), "no column is named imbalance"),
        ({"path": prices(), "imbalanse": "x"}, "Did you mean 'imbalance'"),
        ({"path": prices(), "published_after_minutes": -15}, "give 0 to"),
        (prices()[:0], "no rows"),
    ],
)
def test_bad_prices_get_one_message(source, said):
    with pytest.raises(InputError, match=said):
        history_of(source)


@pytest.mark.parametrize(
    ("table", "said"),
    [(1000 * prices(), "Check its unit"), (prices().replace(20, 99999), "over 100 times")],
)
def test_implausible_prices_are_not_believed_in_silence(table, said):
    assert any(said in text for text in history_of(table).warnings)


ELIA = (
    "\ufeffDateTime;Quality status;Resolution code;System imbalance;Positive imbalance price;"
    "Negative imbalance price",
    lambda t, n: [f"{t:%Y-%m-%dT%H:%M:%S}+01:00;Validated;PT15M;-7.25;{n}.5;{n + 2}.5"],
    {"short": "Negative imbalance price", "long": "Positive imbalance price", "unit": "EUR/MWh"},
)
ENTSOE = (
    '"Imbalance settlement period (CET/CEST)","+ Imbalance Price [EUR/MWh] - SCA|XY",'
    '"- Imbalance Price [EUR/MWh] - SCA|XY","Status","Total Imbalance [MWh] - SCA|XY","Status"',
    lambda t, n: [
        f'"{t:%d.%m.%Y %H:%M} - {t + timedelta(minutes=15):%d.%m.%Y %H:%M}","{n}.5","{n + 2}.5",'
        '"Final","3","Final"'
    ],
    {"short": 3, "long": 2},
)
ENERGINET = (
    "HourUTC;HourDK;PriceArea;ImbalanceMWh;UpEUR;DownEUR",
    lambda t, n: [
        f"{t - timedelta(hours=1):%Y-%m-%d %H:%M};{t:%Y-%m-%d %H:%M};{area};-6,5;{m + 2},50;{m},50"
        for area, m in (("DK1", 70), ("DK2", n))
    ],
    {"short": "UpEUR", "long": "DownEUR", "unit": "EUR/MWh", "where": {"PriceArea": "DK2"}},
)


def export(folder, header, lines, options):
    """Newest first, with hourly day-ahead prices in a second file."""
    rows = [line for n, t in enumerate(times(96)) for line in lines(t, n)]
    (folder / "export.csv").write_text("\n".join([header, *rows[::-1]]))
    spot = pd.DataFrame({"Spot [ct/kWh]": np.arange(24) / 10}, times(24, 60))
    spot.to_csv(folder / "spot.csv")
    second = {"path": folder / "spot.csv", "day_ahead": "Spot"}
    return {"path": folder / "export.csv", "timezone": "CET", "day_ahead_file": second, **options}


@pytest.mark.parametrize("layout", [ELIA, ENTSOE, ENERGINET], ids=["elia", "entsoe", "energinet"])
def test_the_layouts_of_system_operators(tmp_path, layout):
    found = per_mwh(export(tmp_path, *layout), times(96).tz_localize("CET"), 15)
    long = np.arange(96) + 0.5 - np.arange(96) // 4
    assert found == pytest.approx(np.array([long + 2, long]))


def test_several_areas_are_never_averaged(tmp_path):
    with pytest.raises(InputError, match="--prices-where PriceArea=DK2"):
        per_mwh(export(tmp_path, *ENERGINET) | {"where": {}}, times(1), 15)


@pytest.fixture
def sample(cli, tmp_path):
    cli("init", tmp_path, "--prices")
    return tmp_path / "case.toml"


@pytest.mark.parametrize(
    ("named", "currency", "warned"), [(None, "€", False), ("EUR", "EUR", False), ("$", "$", True)]
)
def test_the_currency_is_the_file_s_unless_the_case_names_one(sample, named, currency, warned):
    if named:
        sample.write_text(sample.read_text().replace("[lse]", f'[lse]\ncurrency = "{named}"'))
    case = read_case(sample)
    assert case.program.currency == currency
    assert any("nothing was converted" in text for text in case.history.warnings) == warned


def test_a_currency_from_python_is_compared_too():
    history = history_of(prices(), program=Program(currency="CHF"))
    assert any("The prices are in €" in text for text in history.warnings)


def test_flags_replace_the_case_s_prices_and_are_advised_as_flags(cli, sample):
    other = sample.with_name("other.csv")
    table = pd.read_csv(sample.with_name("prices.csv"))[:200]
    table.set_axis(["time", "spot", "system"], axis=1).to_csv(other, index=False)
    command = "simulate", sample, "--in-process", "--no-compare", "--json", "--prices", other
    command += "--prices-day-ahead", "spot", "--prices-imbalance", "system"
    assert "Add --prices-unit EUR/MWh" in cli(*command, code=2).stderr
    command += "--prices-unit", "GBP/MWh"
    assert "--prices-shift loads" in cli(*command, "--prices-shift", 90, code=2).stderr
    assert json.loads(cli(*command).stdout)["inputs"]["currency"] == "£"


@pytest.mark.parametrize("column", ["mismatch", "renewable (kW)"])
def test_a_feed_in_place_of_a_price_file_is_warned_of(column):
    assert not read_market(prices()).notes
    (note,) = read_market(prices().assign(**{column: 1.0})).notes
    assert "looks like a feed" in note


def test_prices_that_miss_every_slot_say_which_days_they_cover():
    said = []
    settled_spreads(prices(), times(2, start=START - timedelta(minutes=15)), 15, said.append)
    assert not said
    settled_spreads(prices(), times(2, start=START + timedelta(days=9)), 15, said.append)
    assert "imbalance covers 2024-01-15T00:00:00 to 2024-01-15T11:45:00" in said[0]


def test_a_timezone_moves_prices_in_utc_to_the_clock_of_slots_with_no_offset():
    source = {"path": prices().tz_localize("UTC"), "timezone": "Europe/Brussels"}
    starts = times(2, start=START + timedelta(hours=1))
    assert per_mwh(source, starts, 15)[0] == pytest.approx([0, 1])
    said = []
    settled_spreads(source, starts, 15, said.append)
    assert not said
    with pytest.raises(InputError, match=r"prices are in UTC.*timezone"):
        settled_spreads({"path": source["path"]}, starts, 15, said.append)
