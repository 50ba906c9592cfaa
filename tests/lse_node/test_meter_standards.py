"""Green Button and NEM12 mean what their codes say, and each kWh counts once."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from lse_node.meters.reader import read_meters
from lse_node.meters.series.source import Options
from lse_node.meters.standards.espi_codes import offsets_s
from protocol.errors import InputError

START_S = 1_705_276_800
POINT = "RetailCustomer/1/UsagePoint/1"


def read(folder, *contents, **options):
    paths = [folder / f"{'abc'[n]}.txt" for n in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_text(content)
    return read_meters(paths, Options(**options))


def tags(**fields):
    return "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())


def entry(link, content, related="", up=""):
    links = {"self": link, "related": related, "up": up}
    linked = "".join(f"<link rel='{rel}' href='{to}'/>" for rel, to in links.items() if to)
    return f"<entry>{linked}<content>{content}</content></entry>"


def channel(values, point=POINT, step_s=3600, hour=0, timed=True, flat=False, **codes):
    name = "-".join(map(str, [step_s, *codes, *codes.values()]))
    link, first_s = f"{point}/MeterReading/{name}", START_S + 3600 * hour
    readings = "".join(
        tags(
            IntervalReading=timed
            * tags(timePeriod=tags(duration=step_s, start=first_s + n * step_s))
            + tags(value=value)
        )
        for n, value in enumerate(values)
    )
    kind = tags(**{"uom": 72, "powerOfTenMultiplier": 3, "intervalLength": step_s} | codes)
    block = tags(IntervalBlock=tags(interval=tags(start=first_s)) + readings)
    return (
        entry(f"ReadingType/{name}", tags(ReadingType=kind))
        + entry(link, "<MeterReading/>", f"ReadingType/{name}")
        + entry(f"{link * (not flat)}/IntervalBlock/{name}", block, up=f"{link}/IntervalBlock")
    )


def feed(*entries, updated="2024-02-01T00:00:00Z"):
    return f"<feed xmlns='http://www.w3.org/2005/Atom'>{tags(updated=updated)}{''.join(entries)}</feed>"


TWO = channel([2] * 48)
GREEN_BUTTON = {
    "a daily register": TWO + channel([100, 148, 196], step_s=86400, accumulationBehaviour=1),
    "daily totals": channel([48, 48], step_s=86400) + TWO,
    "a total among the hours": channel([2] * 48, intervalLength=0)
    + channel([48], step_s=86400, intervalLength=0).replace("86400-", "3600-"),
    "peak demand": TWO + channel([5] * 48, uom=38, dataQualifier=8),
    "mean demand": TWO + channel([2] * 48, uom=38, kind=8),
    "gas in Wh": TWO + channel([9] * 48, commodity=7),
    "reactive energy": TWO + channel([9] * 48, uom=73),
    "an export": channel([3] * 48, flat=True) + channel([1] * 48, flat=True, flowDirection=19),
    "a net beside both": channel([3] * 48)
    + channel([1] * 48, flowDirection=19)
    + channel([2] * 48, flowDirection=4),
    "a net beside the import": channel([3] * 48) + channel([2] * 48, flowDirection=4),
    "a total": TWO + channel([2] * 48, flowDirection=20),
    "phases": channel([1.5] * 48, phase=128) + channel([0.5] * 48, phase=64),
    "phases and their sum": channel([1.5] * 48, phase=128) + channel([2] * 48, phase=224),
    "tariff periods": channel([2] * 24, tou=1) + channel([2] * 24, hour=24, tou=2),
    "no time periods": channel([2] * 48, timed=False),
    "a register alone": channel(range(100, 198, 2), accumulationBehaviour=3),
    "a finer meter later": channel([2] * 24) + channel([0.5] * 96, hour=24, step_s=900),
    "a gas service": TWO
    + entry("UsagePoint/2", tags(UsagePoint=tags(ServiceCategory=tags(kind=1))))
    + channel([9] * 48, "UsagePoint/2"),
}


@pytest.mark.parametrize("way", GREEN_BUTTON)
def test_green_button_counts_each_kwh_once(tmp_path, way):
    readings = read(tmp_path, feed(GREEN_BUTTON[way]))
    assert readings.first_s == START_S
    assert readings.slot_s == 3600
    assert readings.kw.tolist() == [[2]] * 48


def load(folder, *channels):
    return read(folder, feed(*channels)).kw[:, 0].tolist()


@pytest.mark.parametrize("phases", [(528, 272), (512, 256), (128, 64, 32), (129, 65, 33)])
def test_phases_add_up_unless_their_whole_is_there(tmp_path, phases):
    parts = [channel([n + 1] * 24, phase=code) for n, code in enumerate(phases)]
    assert load(tmp_path, *parts) == [{2: 3, 3: 6}[len(phases)]] * 24
    for whole in (0, 224, 225, 768, 769, 784):
        assert load(tmp_path, *parts, channel([7] * 24, phase=whole)) == [7] * 24


@pytest.mark.parametrize("code", [0, 1, 2, 3, 4, 6, 9, 10, 12, 13, 14])
def test_each_accumulation_is_a_register_or_is_not(tmp_path, code):
    values = list(range(500, 550, 2))
    kw = values if code in (0, 4, 6, 10, 12) else [2] * 24
    assert load(tmp_path, channel(values, accumulationBehaviour=code)) == kw


@pytest.mark.parametrize("kw", [[2, 1, -3, -1] * 6, [2] * 23 + [-1]])
def test_a_net_register_runs_backwards_while_the_home_exports(tmp_path, kw):
    net = {"accumulationBehaviour": 1, "flowDirection": 4}
    assert load(tmp_path, channel(500 + np.cumsum([0, *kw]), **net)) == kw


def test_a_net_register_that_rolls_over_loses_one_slot(tmp_path):
    dial = (99_980 + np.cumsum([0, *[3, -1] * 8, 3, 3, -1, 3])) % 100_000
    kw = load(tmp_path, channel(dial, accumulationBehaviour=1, flowDirection=4))
    assert kw == pytest.approx([*[3, -1] * 8, 3, np.nan, -1, 3], nan_ok=True)


def test_net_intervals_marked_as_a_register_stay_intervals(tmp_path):
    kw = [2, 1, -3, -1] * 6
    assert load(tmp_path, channel(kw, accumulationBehaviour=1, flowDirection=4)) == kw


LOADS = {
    "commodity": ((0, 1, 2, 26), range(3, 26)),
    "kind": ((0, 8, 12, 37), (3, 4, 31, 32, 35, 38, 48, 54, 121)),
    "uom": ((38, 72), (0, 5, 29, 31, 61, 63, 71, 73, 132, 169)),
    "dataQualifier": ((0, 2, 12, 26), (4, 5, 7, 8, 9, 11, 16, 17, 23, 24, 25)),
    "flowDirection": ((0, 1, 4, 8, 20, 21), (2, 3, 5, 7, 9, *range(11, 19))),
    "phase": ((0, 41, 66, 96, 97, 132, 193), (16, 17, 40, 72, 136)),
}


@pytest.mark.parametrize("field", LOADS)
def test_which_codes_are_a_load(tmp_path, field):
    loads, others = LOADS[field]
    left_out = [channel([9] * 24, **{field: code}) for code in others]
    for code in loads:
        readings = read(tmp_path, feed(channel([2] * 24, **{field: code}), *left_out))
        assert readings.kw.tolist() == [[2]] * 24
        assert [f"({field} " in role.reason for role in readings.roles[1:]] == [True] * len(others)


@pytest.mark.parametrize("code", [10, 19])
def test_reverse_flows_are_taken_off(tmp_path, code):
    assert load(tmp_path, TWO, channel([0.5] * 48, flowDirection=code)) == [1.5] * 48


@pytest.mark.parametrize("code", [2, 3, 13])
def test_accumulated_demand_is_no_load(tmp_path, code):
    peaks = channel([90] * 48, uom=38, accumulationBehaviour=code)
    assert load(tmp_path, peaks, channel([2] * 48, uom=38)) == [2] * 48


def test_multipliers(tmp_path):
    for power in (-12, -9, -6, -3, -2, -1, 0, 1, 2, 3, 6, 9, 12):
        scaled = channel([f"2e{3 - power}"] * 24, powerOfTenMultiplier=power)
        assert load(tmp_path, scaled) == pytest.approx([2] * 24)
    with pytest.raises(InputError, match="powerOfTenMultiplier is 72"):
        load(tmp_path, channel([2] * 24, powerOfTenMultiplier=72))


@pytest.mark.parametrize("code", [0, *range(7, 20)])
def test_estimates_yield_to_actual_readings_and_forecasts_are_none(tmp_path, code):
    marked = channel([3] * 24).replace(
        "<value>", tags(ReadingQuality=tags(quality=code)) + "<value>"
    )
    kw = load(tmp_path, channel([2] * 12), marked)
    assert kw[0] == (2 if code in (7, 8, 9, 10, 12, 15) else 3)
    assert (kw[12:] == [3] * 12) == (code not in (12, 15))


def test_each_channel_has_a_role(tmp_path):
    roles = read(tmp_path, feed(GREEN_BUTTON["daily totals"], channel([1], uom=169))).roles
    assert [role.role for role in roles] == ["ignore", "import", "ignore"]
    assert "uom 169" in roles[2].reason


@pytest.mark.parametrize(("plant", "kw"), [(False, -2), (True, 2)])
def test_an_export_is_a_negative_load_and_a_positive_output(tmp_path, plant, kw):
    for content in (feed(channel([2] * 24, flowDirection=19)), nem12(stream("B1", day(2)))):
        assert read(tmp_path, content, plant=plant).kw.tolist() == [[kw]] * 24


def test_two_customers_first_usage_points_are_two(tmp_path):
    other = channel([3] * 48, "RetailCustomer/2/UsagePoint/1")
    assert read(tmp_path, feed(TWO, other)).ids == ("1/1", "2/1")
    assert read(tmp_path, feed(TWO), feed(channel([3] * 48))).ids == ("a", "b")


def test_a_link_that_two_homes_share_leaves_it_to_the_file_names(tmp_path):
    for home, date in ((1, 15), (2, 15), (2, 16)):
        content = feed(channel([home] * 24, hour=24 * (date - 15)))
        (tmp_path / f"home{home}_2024-01-{date}.xml").write_text(content)
    summary = read_meters(sorted(tmp_path.iterdir()), Options()).summary()
    assert [(series["readings"], series["mean_kw"]) for series in summary] == [(24, 1), (48, 2)]


def test_a_later_download_revises_an_earlier(tmp_path):
    point = "Subscription/{}/UsagePoint/440011"
    late = feed(channel([3] * 24, point.format(1), hour=12), updated="2024-03-01T00:00:00Z")
    readings = read(tmp_path, late, feed(channel([2] * 24, point.format(2))))
    assert readings.ids == ("440011",)
    assert readings.kw[:, 0].tolist() == [2] * 12 + [3] * 24


@pytest.mark.parametrize(
    ("zone", "standard_s", "start", "end"),
    [
        ("America/New_York", -18000, "360E2000", "B40E2000"),
        ("Europe/Berlin", 3600, "3E0E2000", "AE0E3000"),
        ("Australia/Sydney", 36000, "A40E2000", "440E3000"),
        ("America/Phoenix", -25200, "FFFFFFFF", "FFFFFFFF"),
    ],
)
def test_daylight_saving_rules_agree_with_the_zone_database(zone, standard_s, start, end):
    hours_s = START_S + 3600.0 * np.arange(2 * 8760)
    clock = {"tzOffset": standard_s, "dstOffset": 3600, "dstStartRule": start, "dstEndRule": end}
    local = (datetime.fromtimestamp(s, UTC).astimezone(ZoneInfo(zone)) for s in hours_s)
    assert offsets_s(clock, hours_s).tolist() == [t.utcoffset().total_seconds() for t in local]


def day(kwh, date=15, quality="A", updated=20, slots=24):
    return f"300,202401{date},{f'{kwh},' * slots}{quality},,,202401{updated}090000,"


def stream(suffix, *days, unit="kWh", minutes=60):
    return "\n".join([f"200,NMI0000001,{suffix},1,{suffix},,M1,{unit},{minutes},", *days])


def nem12(*streams):
    return "\n".join(["100,NEM12,202402010900,A,B", *streams, "900\n"])


NEM12 = {
    "no 100 record": [stream("E1", day(2))],
    "semicolons": [nem12(stream("E1", day(2.0))).replace(",", ";").replace(".", ",")],
    "two elements": [nem12(stream("E1", day(1.5)), stream("E2", day(500), unit="Wh"))],
    "a net beside both": [nem12(stream("E1", day(3)), stream("B1", day(1)), stream("N1", day(2)))],
    "a net of one element": [nem12(stream("N1", day(1)), stream("E2", day(1)))],
    "averages": [nem12(stream("D1", day(3)), stream("A1", day(1)))],
    "a check meter": [nem12(stream("F1", day(2.1)), stream("E1", day(2)))],
    "a check meter for a null": [nem12(stream("F1", day(2)), stream("E1", day(0, quality="N")))],
    "a revision": [nem12(stream("E1", day(2), day(9, updated=16)))],
    "an actual for an estimate": [nem12(stream("E1", day(2), day(9, quality="E52")))],
    "a revision in another file": [
        nem12(stream("E1", day(2))),
        nem12(stream("E1", day(9, updated=16, slots=48), minutes=30)),
    ],
    "the export in another file": [nem12(stream("E1", day(3))), nem12(stream("B1", day(1)))],
}


@pytest.mark.parametrize("way", NEM12)
def test_nem12_counts_each_kwh_once(tmp_path, way):
    readings = read(tmp_path, *NEM12[way])
    assert readings.ids == ("NMI0000001",)
    assert readings.kw.tolist() == [[2]] * 24


def test_a_null_register_makes_the_load_unknown(tmp_path):
    first = stream("E1", day(1, quality="V"), "400,1,20,A,,", "400,21,24,N,,")
    readings = read(tmp_path, nem12(first, stream("E2", day(1))))
    np.testing.assert_equal(readings.kw[:, 0], [2] * 20 + [np.nan] * 4)


REFUSED = {
    "NEM13": "100,NEM13,200401101030,A,B\n250,NMI0000001,11,1,11,11,M1,E,1,20031001103230,A\n900",
    "row 3 does not hold the 24": nem12(stream("E1", day(1, slots=48))),
    "row 2 is not a valid": nem12(stream("E1", day(1), minutes=7)),
    "B1 is energy, but its unit": nem12(stream("E1", day(2)), stream("B1", day(1), unit="")),
    "commodity 7": feed(channel([1, 2], commodity=7)),
    "<Publication>": "<Publication><Point>1</Point></Publication>",
}


@pytest.mark.parametrize("said", REFUSED)
def test_refusals_name_their_cause(tmp_path, said):
    with pytest.raises(InputError, match=said):
        read(tmp_path, REFUSED[said])
