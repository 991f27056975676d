"""One small table, written in many ways, must always come back the same."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from eqrn import EqrnError, read_table

CLEAN = (
    "date,flow,temp\n2020-01-11,1250.5,-3.25\n2020-01-12,987,0.5\n2020-01-13,12.75,4\n"
    "2020-01-14,3400.25,-11.5\n"
)
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)
EXPECTED = pd.DataFrame(
    {"flow": [1250.5, 987, 12.75, 3400.25], "temp": [-3.25, 0.5, 4, -11.5]},
    pd.date_range("2020-01-11", periods=4, name="date", unit="us"),
)
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")


def zipped(*contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"{number}.csv", content)
    return buffer.getvalue()


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "no last line end": CLEAN.rstrip(),
    "end-of-file mark": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "spaces and month names": re.sub(r"2020-01-(..)", r"Jan \1 2020", CLEAN.replace(",", " ")),
    "aligned": each_line(lambda line: "".join(cell.rjust(12) for cell in line.split(","))),
    "padded": each_line(lambda line: " " + line.replace(",", " , ") + " "),
    "quoted": each_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "whole line quoted": each_line(lambda line: f'"{line}"'),
    "declared separator": "sep=;\n" + CONTINENTAL,
    "decimal commas": CONTINENTAL,
    "decimal commas and tabs": CONTINENTAL.replace(";", "\t"),
    "decimal commas and spaces": CONTINENTAL.replace(";", " "),
    "quoted decimal commas": each_line(
        lambda line: '"' + line.replace(",", '"|"').replace(".", ",") + '"'
    ).replace("|", ","),
    "thousands with commas": CLEAN.replace("1250.5", '"1,250.5"').replace("3400.25", '"3,400.25"'),
    **{
        f"thousands with {mark!r}": CONTINENTAL.replace("1250", f"1{mark}250").replace("3400", f"3{mark}400")
        for mark in ". '’\xa0\u202f"
    },
    "exponents": CLEAN.replace("1250.5", "1.2505E+03"),
    "typographic minus": CLEAN.replace(",-", ",−"),
    "accountants' minus": CLEAN.replace("-3.25", "(3.25)").replace("-11.5", "11.5-"),
    "flag on a value": CLEAN.replace("987", "987 E").replace("12.75", "12.75*"),
    "title": "River at the bridge, daily means\n\n" + CLEAN,
    "padded title": "River at the bridge,,\n,,\n" + CLEAN,
    "comments": "# Gauge 12, 2020\n#\n" + HEADER + ROWS[0] + "# moved, 2020-01-12\n" + "".join(ROWS[1:]),
    "metadata": "Station,Bridge\nNumber,2112\nExported,2021-03-04\nArea,12.5,km2\n\n" + CLEAN,
    "dated metadata": "Datum history\nsince,height,by\n1990-01-01,140.2,1\n\n" + CLEAN,
    "long preamble": "".join(f"Remark {n}: nothing to report\n" for n in range(300)) + CLEAN,
    "units": HEADER + "yyyy-mm-dd,m3/s,°C\n" + BODY,
    "units and statistics": HEADER + ",[m3/s],[degC]\n,Avg,Smp\n" + BODY,
    "commented units": HEADER + "#,m3/s,°C\n" + BODY,
    "descriptions under the names": HEADER + "Date of reading,Discharge,Air temperature\n" + BODY,
    "groups above the names": ",River,Air\n" + CLEAN,
    "commented header": "# Gauge 12\n# " + CLEAN,
    "rule under the header": HEADER + "----------,-----,-----\n" + BODY,
    "footer": CLEAN + '\nDISCLAIMER\n"As is, with no warranty, 2021"\nSource: the agency\n',
    "totals": CLEAN + "Total,5650.5,-10.25\nMean,1412.6,-2.6\n",
    "unlabelled total": CLEAN + ",5650.5,-10.25\n",
    "empty rows": HEADER + "\n" + ROWS[0] + ",,\n   \n" + "".join(ROWS[1:]) + ",,\n\n",
    "empty columns": each_line(lambda line: "," + line.replace(",", ",,", 1) + ",,"),
    "remark among the rows": HEADER + ROWS[0] + "gauge replaced\n" + "".join(ROWS[1:]),
    "files end to end": HEADER + "".join(ROWS[:2]) + "\ufeff" + HEADER + "".join(ROWS[2:]),
    "cut short": CLEAN + "2020-01-15,12",
    "newest first": HEADER + "".join(reversed(ROWS)),
    "repeated rows": CLEAN + ROWS[1] + ROWS[3],
    "row numbers": ",date,flow,temp\n" + "".join(f"{n},{row}" for n, row in enumerate(ROWS)),
    "R's row names": HEADER + "".join(f'"{n}",{row}' for n, row in enumerate(ROWS, 1)),
    "station and flags": "site_no,"
    + HEADER[:-1]
    + ",flow_cd\n"
    + "".join(f"0102,{r[:-1]},A\n" for r in ROWS),
    "code fence": "```csv\n" + CLEAN + "```\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


def assert_expected(frame):
    pd.testing.assert_frame_equal(frame, EXPECTED, check_freq=False, check_column_type=False)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(read, form):
    assert_expected(read(FORMS[form]))


def test_a_clean_file_needs_no_notes(read):
    assert read(CLEAN).attrs["notes"] == []


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("title", "Left out line 1 above the data; the names are on line 3"),
        ("totals", "Left out lines 6-7 below the data"),
        ("decimal commas", "decimal comma"),
        ("newest first", "the newest was first"),
        ("repeated rows", "Merged 2 repeated rows"),
        ("station and flags", "Left out 'flow_cd': quality flags"),
        ("cut short", "line 6, which is cut short"),
        ("remark among the rows", "Left out line 3"),
    ],
)
def test_guesses_are_reported(read, form, note):
    assert note in "\n".join(read(FORMS[form]).attrs["notes"])


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Abfluss Köniz [m³/s]"),
        ("cp1252", "Débit à l’écluse"),
        ("cp1251", "Расход воды в реке за сутки"),
        ("cp1250", "Przepływ średni dobowy rzeki Wisły"),
        ("cp932", "河川の流量と水位の観測"),
    ],
)
def test_legacy_code_pages(read, encoding, name):
    assert list(read(CLEAN.replace("flow", name).encode(encoding))) == [name, "temp"]


def test_a_name_or_the_option_settles_the_code_page(read):
    content = CLEAN.replace("flow", "Průtok").encode("cp1250")
    assert list(read(content, encoding="cp1250")) == ["Průtok", "temp"]
    assert list(read(content, columns="průtok")) == ["Průtok"]


def test_columns_without_a_header_are_numbered_from_the_time(read):
    assert_expected(read(BODY).set_axis(["flow", "temp"], axis=1).rename_axis("date"))
    assert list(read("Daily flow at the bridge\n" + BODY)) == ["#1", "#2"]


def test_the_header_can_be_named(read):
    content = "date,a,b\nday,flow,temp\ndate,c,d\n" + BODY
    assert list(read(content, header=2)) == ["flow", "temp"]
    assert list(read(content, header=0)) == ["#1", "#2"]


def test_repeated_names_take_their_group_or_a_number(read):
    assert list(read(",Bern,Thun\ndate,flow,flow\n" + BODY)) == ["Bern flow", "Thun flow"]
    assert list(read("date,flow,flow\n" + BODY)) == ["flow", "flow (2)"]


def test_names_may_be_numbers_or_span_lines(read):
    assert list(read("zone,2019,2020\na,1.5,2\nb,3,4.5\n")) == ["zone", "2019", "2020"]
    assert list(read("0,1\n1.5,2\n3,4.5\n")) == ["0", "1"]
    assert list(read("10,rain,20\n1.5,2,7\n3,4.5,8\n2,1,9\n")) == ["10", "rain", "20"]
    assert list(read("date,2112,2135\n" + BODY)) == ["2112", "2135"]
    assert list(read('date,"flow\n(m3/s)",temp\n' + BODY)) == ["flow (m3/s)", "temp"]


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n20\n3.25\n",
        "x\n1.5\n20\n3.25\n",
        "x\n1,5\n20\n3,25\n",
        "1,5\n20\n3,25\n",
        "Peak flow\n1,5\n20,0\n3,25\n",
    ],
)
def test_one_column(read, content):
    assert read(content).to_numpy().tolist() == [[1.5], [20], [3.25]]


def test_a_blank_cell_between_spaces_is_placed_by_its_position(read):
    frame = read(
        "date        flow  temp\n2020-01-01  10.5   1.0\n2020-01-02         2.0\n2020-01-03  12.5   3.0\n"
    )
    np.testing.assert_array_equal(frame, [[10.5, 1], [np.nan, 2], [12.5, 3]])


@pytest.mark.parametrize("last", ["Total,78,156", "total,,156", ",78,156"])
def test_a_total_is_not_an_extreme_among_independent_rows(read, last):
    rows = "".join(f"{'ab'[n % 2]},{n},{2 * n}\n" for n in (3, 1, 2, 12, 5, 4, 7, 6, 9, 8, 11, 10))
    assert read(f"kind,size,paid\n{rows}{last}\n")["paid"].max() == 24


def test_independent_rows_keep_their_ties_and_categories(read):
    frame = read("Index,sex,class,paid\n1,M,C6\xa0,10.5\n2,F,C6,10.5\n3,F,C6,10.5\n4,M,,7\n")
    assert frame["paid"].tolist() == [10.5, 10.5, 10.5, 7]
    assert list(frame) == ["sex", "class", "paid"]
    assert list(frame["class"].cat.categories) == ["C6"]


def test_columns_can_be_chosen_left_out_or_made_categories(read):
    content = FORMS["station and flags"]
    assert list(read(content, columns=["FLOW", "flow_cd"])) == ["flow", "flow_cd"]
    assert list(read(content, exclude="temp")) == ["flow"]
    assert read(content, categories="site_no")["site_no"].tolist() == ["0102"] * 4


def test_excel(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.active.append(["About these data, 2021"])
    sheet = book.create_sheet("Data")
    for row in (["River at the bridge"], [], [None, "date", "flow", "temp"], [None, None, "m3/s", "°C"]):
        sheet.append(row)
    for time, flow, temp in EXPECTED.itertuples():
        sheet.append([None, time.to_pydatetime(), flow, str(temp).replace(".", ",")])
    sheet.append([None, "Total", 5650.5])
    book.create_sheet("Other").append(["x"])
    for value in (1.234, 987):
        book["Other"].append([value])
    book.save(path := tmp_path / "book.xlsx")
    assert_expected(read_table(path))
    assert (
        read_table(path, sheet="other")["x"].tolist()
        == read_table(path, sheet=3)["x"].tolist()
        == [1.234, 987]
    )
    with pytest.raises(EqrnError, match="no sheet 'Date'.*Did you mean 'Data'"):
        read_table(path, sheet="Date")


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    path = tmp_path / "table.parquet"
    EXPECTED.to_parquet(path)
    assert_expected(read_table(path))
    typed = EXPECTED.reset_index().astype({"flow": "float32", "temp": str})
    typed.assign(date=typed["date"].dt.date).to_parquet(path)
    assert_expected(read_table(path))
    hours = pd.date_range("2020-03-29", periods=5, freq="h", tz="Europe/Zurich", unit="us")
    pd.DataFrame({"flow": np.float32([1.5, -999.9, 2, 4, 3])}, hours).to_parquet(path)
    frame = read_table(path)
    assert (frame.index == hours).all()
    assert frame["flow"].count() == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("# nothing\n", "no rows of data"),
        (HEADER, "no rows of data"),
        ("<!DOCTYPE html><p>404", "a web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
        (b"PAR1\0\0\0\0PAR1", "Parquet"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "Excel"),
        (zipped(CLEAN, CLEAN), "holds 2 files"),
        (CLEAN.replace("987", "inf"), "'flow' has 1 infinite value, the first on line 3"),
        (CLEAN.replace("987", "ca. 987"), "line 3 has 'ca. 987' in column 'flow'"),
        (CLEAN.replace("987", ">987"), "line 3 has '>987'"),
        (CLEAN.replace("987", "9.8k"), "line 3 has '9.8k'"),
        (CLEAN.replace("12.75", "12,75"), "line 4 has 4 cells or more"),
        ("date,flow\n2020-01-01,1,5\n2020-01-02,2,5\n", "line 2 has 3 cells or more"),
        (CLEAN.replace("987", '"987'), "line 3 opens a quote"),
        (CLEAN.replace("987", '"987').replace("3400", '"3400'), "line 3 opens a quote"),
        (CLEAN.replace("2020-01-12", "2020-02-30"), "line 3 has the time '2020-02-30'"),
        (CLEAN.replace("2020-01-14", "2020-01-1x"), "line 5 has the time '2020-01-1x'"),
        (CLEAN.replace("2020-01-12", ""), "line 3 has values but no time"),
        (CLEAN.replace("2020-01-12", "today"), "line 3 has the time 'today'"),
        (CLEAN.replace("01-12", "01-13"), r"two values for 2020-01-13: 987 \(line 3\) and 12.75 \(line 4\)"),
        (CLEAN.replace(",", " ").replace(" 987", ""), "line 3.*spaces do not show which is absent"),
        (CLEAN + "date,level,wind\n2020-01-15,3,4\n", "line 6 begins a second table"),
        ("date,flow\n2020-01-13 10,1\n2020-01-13 11,2\n", "'2020-01-13 10', which is not a known form"),
        ("1,5\n1,25\n3,75\n", "two columns, or one number"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_bad_files_are_refused_by_name(read, content, message):
    with pytest.raises(EqrnError, match=f"(?s)table.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "flwo"}, "no column 'flwo'. Did you mean 'flow'"),
        ({"exclude": "tmp"}, r"'tmp' \(data.exclude\). Did you mean 'temp'"),
        ({"missing": {"flw": 0}}, "data.missing"),
        ({"time": "dat"}, "Did you mean 'date'"),
        ({"header": 9}, "fewer lines"),
        ({"separator": "coma"}, "Did you mean 'comma'"),
        ({"encoding": "zlib"}, "must name an encoding"),
        ({"timezone": "Europe/Zurik"}, "Did you mean 'Europe/Zurich'"),
        ({"resample": "often"}, "such as 15min"),
        ({"fill_gaps": -1}, "at least 0"),
        ({"time": False, "fill_gaps": 1}, "needs a time column"),
    ],
)
def test_bad_options_are_refused_by_name(read, options, message):
    with pytest.raises(EqrnError, match=message):
        read(CLEAN, **options)


def test_a_missing_file_suggests_its_neighbour(write):
    path = write(CLEAN, "river.csv")
    with pytest.raises(EqrnError, match="rivers.csv: there is no such file. Did you mean 'river.csv'"):
        read_table(path.with_name("rivers.csv"))
    with pytest.raises(EqrnError, match="is a folder"):
        read_table(path.parent)
