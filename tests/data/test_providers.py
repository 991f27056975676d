"""Real exports from the reference data, and made-up rows in the layouts of further providers."""

import pandas as pd
import pytest

from eqrn import read_table

# Each has the values 12.5, missing and 7.25 at three successive times. The column names follow.
LAYOUTS = {
    "USGS RDB": (
        "# U.S. Geological Survey\n#\nagency_cd\tsite_no\tdatetime\t1_00060_00003\t1_00060_00003_cd\n"
        "5s\t15s\t20d\t14n\t10s\nUSGS\t0123\t2020-01-13\t12.5\tA\nUSGS\t0123\t2020-01-14\tIce\tP\n"
        "USGS\t0123\t2020-01-15\t7.25\tA:e\n",
        ["1_00060_00003"],
    ),
    "CAMELS-US flow": (
        "01234567 2020 01 13    12.50 A\n01234567 2020 01 14  -999.00 M\n01234567 2020 01 15     7.25 A:e\n",
        ["flow"],
    ),
    "CAMELS-US forcing": (
        "  44.82\n 133.00\n 587675987\nYear Mnth Day Hr\tPRCP(mm/day)\tTmax(C)\n2020 01 13 12\t12.50\t-5.69\n"
        "2020 01 14 12\t-999.00\t1.00\n2020 01 15 12\t7.25\t2.00\n",
        ["PRCP(mm/day)", "Tmax(C)"],
    ),
    "no clock time": (
        "# GRDC-No.: 1\n# DATA\nYYYY-MM-DD;hh:mm; Value\n2020-01-13;--:--;     12.500\n"
        "2020-01-14;--:--;   -999.000\n2020-01-15;--:--;      7.250\n",
        ["Value"],
    ),
    "keys and values, then rows with occasional flags": (
        "file,timestamp,2021-05-05T10:00:00\ndatabase,id,archive\nstation,id,39001\nstation,name,Thames\n"
        "dataType,units,m3/s\ndata,first,2020-01-13\ndata,last,2020-01-15\n"
        "2020-01-13,12.500\n2020-01-14,,M\n2020-01-15,7.250\n",
        ["#1"],
    ),
    "remarks beside the rows": (
        "Stationsnamn;Stationsnummer;Höjd\nAbisko;188790;2.0\n\nTidsperiod (fr.o.m);Tidsperiod "
        "(t.o.m);Latitud\n1990-01-01 00:00:00;2021-01-01 00:00:00;68.35\n\nDatum;Tid "
        "(UTC);Vattenföring;Kvalitet;;Tidsutsnitt:\n2020-01-13;00:00:00;12.5;G;;Kvalitetskontrollerade "
        "data\n2020-01-14;00:00:00;;Y;;Tidsperiod 1990\n2020-01-15;00:00:00;7.25;G\n",
        ["Vattenföring"],
    ),
    "data logger": (
        '"TOA5","Site","CR1000","1234","Std.32","CPU:a.CR1","5678","Daily"\n"TIMESTAMP","RECORD","Level","Batt"\n'
        '"TS","RN","meters","Volts"\n"","","Avg","Min"\n"2020-01-13 00:00:00",17,12.5,12.1\n'
        '"2020-01-14 00:00:00",18,"NAN",12.2\n"2020-01-15 00:00:00",19,7.25,12.3\n',
        ["Level", "Batt"],
    ),
    "buoy": (
        "#YY  MM DD hh mm WVHT  PRES\n#yr  mo dy hr mn    m   hPa\n2020 01 13 00 00 12.5 1012.1\n"
        "2020 01 14 00 00   MM 1013.0\n2020 01 15 00 00 7.25 9999.0\n",
        ["WVHT", "PRES"],
    ),
    "commented names": (
        "SOURCE: a weather service\nRH = Daily precipitation (in 0.1 mm)\n\n# STN,YYYYMMDD,   RH,   TG\n\n"
        "  260,20200113, 12.5,   41\n  260,20200114,     ,  -12\n  260,20200115, 7.25,   30\n",
        ["RH", "TG"],
    ),
    "climate archive": (
        "A CLIMATE DATASET, file created on 22-01-2021\nFILE FORMAT (MISSING VALUE CODE IS -9999):\n\n"
        "01-06 SOUID: Source identifier\n\nSTAID, SOUID,    DATE,   RR, Q_RR\n  162,100522,20200113, "
        "12.5,    0\n  162,100522,20200114,-9999,    9\n  162,100522,20200115, 7.25,    0\n",
        ["RR"],
    ),
    "time series exchange": (
        "#ZRXPVERSION2300.100|*|TZUTC+1|*|\n#SANR2112|*|RINVAL-777|*|\n#LAYOUT(timestamp,value,status)|*|\n"
        "20200113000000 12.5\n20200114000000 -777\n20200115000000 7.25\n",
        ["#1"],
    ),
    "share prices": (
        "Price,Close,Volume\nTicker,ABC,ABC\nDate,,\n2020-01-13,12.5,100\n2020-01-14,,200\n2020-01-15,7.25,150\n",
        ["Close", "Volume"],
    ),
    "prices, newest first": (
        '"Date","Price","Vol.","Change %"\n"01/15/2020","7.25","1.2M","-4.20%"\n'
        '"01/14/2020","","980.5K","0.10%"\n'
        '"01/13/2020","12.50","1.1M","1.25%"\n',
        ["Price", "Change %"],
    ),
    "web service": (
        '"measure","dateTime","date","value","completeness","quality","qcode"\n'
        + "".join(
            f'"http://example.org/m/1","2020-01-{day}T00:00:00","2020-01-{day}","{value}","Complete","{q}",""\n'
            for day, value, q in ((13, 12.5, "Good"), (14, "", "Missing"), (15, 7.25, "Estimated"))
        ),
        ["value"],
    ),
    "rainfall in three date columns": (
        "Product code,Bureau of Meteorology station number,Year,Month,Day,Rainfall amount "
        "(millimetres),Quality\nIDC9,066062,2020,01,13,12.5,Y\nIDC9,066062,2020,01,14,,\nIDC9,066062,2020,01,15,7.25,N\n",
        ["Rainfall amount (millimetres)"],
    ),
    "date beside its parts": (
        "Longitude (x),Station Name,Climate ID,Date/Time,Year,Month,Day,Total Rain (mm),Total Rain Flag\n"
        "-75.72,OTTAWA,6105976,2020-01-13,2020,01,13,12.5,\n-75.72,OTTAWA,6105976,2020-01-14,2020,01,14,,M\n"
        "-75.72,OTTAWA,6105976,2020-01-15,2020,01,15,7.25,\n",
        ["Total Rain (mm)"],
    ),
    "satellite service": (
        "-BEGIN HEADER-\nDates (month/day/year): 01/13/2020 through 01/15/2020\nLatitude  46.9   "
        "Longitude 7.4\nMissing data: -999\n-END "
        "HEADER-\nYEAR,MO,DY,PREC\n2020,1,13,12.5\n2020,1,14,-999.0\n2020,1,15,7.25\n",
        ["PREC"],
    ),
    "model output": (
        "latitude,longitude,elevation,utc_offset_seconds,timezone\n46.9,7.4,540.0,0,GMT\n\n"
        "time,river_discharge (m³/s)\n2020-01-13,12.5\n2020-01-14,NaN\n2020-01-15,7.25\n",
        ["river_discharge (m³/s)"],
    ),
    "from and to": (
        "Station;Parameter;Von;Bis;Wert;Freigabestatus\n"
        + "".join(
            f"Bern;Abfluss;{day}.01.2020 00:00;{day + 1}.01.2020 00:00;{value};Freigegeben, validierte "
            f"Daten\n"
            for day, value in ((13, "12,5"), (14, "---"), (15, "7,25"))
        ),
        ["Wert"],
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_of_providers(read, layout):
    content, names = LAYOUTS[layout]
    frame = read(content)
    assert list(frame) == names
    assert list(frame.index) == list(pd.date_range("2020-01-13", periods=3))
    assert frame.iloc[:, 0].fillna(0).tolist() == [12.5, 0, 7.25]


def test_real_exports_give_the_expected_values(reference_data):
    expected = pd.read_csv(reference_data / "files" / "expected.csv")
    assert len(expected) >= 12
    for case in expected.itertuples():
        values = read_table(reference_data / "files" / case.file)[case.column].dropna()
        dates = [str(time.date()) for time in (values.index[0], values.index[-1], values.idxmax())]
        assert dates == [case.first, case.last, case.max_on], case.file
        assert (len(values), values.max()) == (case.values, case.max), case.file
        assert values.sum() == pytest.approx(case.sum, abs=1e-3), case.file


def test_clean_records_are_read_as_pandas_reads_them(reference_data):
    for path in (reference_data / "rivers").glob("*.csv"):
        frame, plain = read_table(path), pd.read_csv(path, index_col="date", parse_dates=True)
        pd.testing.assert_frame_equal(frame, plain, check_index_type=False, check_column_type=False)
        assert frame.attrs["notes"] == []
