"""Made-up rows in the shapes that vendors and tools write."""

import pytest

from indexcalc.errors import BadInput

BAR = "Open,High,Low,Close"


def told(reading):
    """Each message as its type, subject, day of the month and figure."""
    assert reading.refusals == []
    figures = ("price", "rate", "percent", "amount", "ratio", "bid")
    return [
        f"{m.type} {m.subject} {m.date.day} {next(getattr(m, name) for name in figures if hasattr(m, name)):.10g}"
        for m in reading.messages
    ]


def with_events(headings, **cells):
    """Two days, of which the second has a dividend of 0.5 and a split of two for one."""
    first, second = ("2024-03-13", "100", "0.0", "1.0", "49.75"), ("2024-03-14", "51", "0.5", "2.0", "51")
    titles = [each.partition(":") for each in headings.split(",")]
    rows = [dict(zip("dcvsa", row, strict=True)) | {"": "7", "n": "A"} | cells for row in (first, second)]
    lines = [[title for title, _, _ in titles], *([row[role] for _, _, role in titles] for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines)


CLOSES, DIVIDEND, SPLIT = ["close A 13 100", "close A 14 51"], ["dividend A 14 0.5"], ["split A 14 2"]
ALL = CLOSES + DIVIDEND + SPLIT
YFINANCE = "Date:d,Open,High,Low,Close:c,Volume,Dividends:v,Stock Splits:s"
UNKNOWN = with_events("Date:d,Close:c,Dividend:v,Split:s")


@pytest.mark.parametrize(
    ("headings", "expected"),
    [
        ("Date:d,Open,Close:c,Ex-Dividend:v,Split Ratio:s,Adj. Close", ALL),
        ("ticker:n,date:d,close:c,ex-dividend:v,split_ratio:s", ALL),
        ("Date:d,Close:c,Dividend:v,Split:s,Adj_Close,Adj_Volume", ALL),
        ("timestamp:d,close:c,adjusted_close,dividend_amount:v,split_coefficient:s", ALL),
        ("date:d,1. open,4. close:c,5. adjusted close,7. dividend amount:v,8. split coefficient:s", ALL),
        ("date:d,close:c,high,adjClose,divCash:v,splitFactor:s", ALL),
        ("close:c,adj_close,split_factor:s,dividend:v,symbol:n,exchange,date:d", ALL),
        ("PERMNO,date:d,TICKER:n,DIVAMT:v,PRC:c,BID,ASK", CLOSES + DIVIDEND),
        ("gvkey,datadate:d,tic:n,div:v,prccd:c", CLOSES + DIVIDEND),
        ("Ticker:n,SimFinId,Date:d,Close:c,Adj. Close,Dividend:v", CLOSES + DIVIDEND),
        ("symbol:n,date:d,close:c,adjclose,dividends:v,splits:s", CLOSES + DIVIDEND),
        (YFINANCE + ",Adj Close", CLOSES + DIVIDEND),
        (YFINANCE, CLOSES),
        ("Date:d,Close:c,Adj Close:a,Dividend:v,Split:s", ALL),
        ("Date:d,Close:c,Adj Close:a,Dividend:v", CLOSES + DIVIDEND),
        ("Date:d,Close:c,Adj Close:c,Split:s", CLOSES),
        ("Date:d,Close:c,Dividend Yield:v", CLOSES),
        ("Date:d,Dividends:v,Stock Splits:s", ["dividend A 13 0", *DIVIDEND, *SPLIT]),
        ("Date:d,Stock Splits:s", SPLIT),
    ],
)
def test_events_in_columns_are_applied_unless_the_closes_allow_for_them(read, headings, expected):
    assert told(read(with_events(headings), "A.csv")) == expected


@pytest.mark.parametrize(("flag", "expected"), [("no", ALL), ("splits", CLOSES + DIVIDEND), ("all", CLOSES)])
def test_the_flag_says_what_an_unknown_layout_does_not(read, flag, expected):
    assert told(read(UNKNOWN, "A.csv", adjusted=flag)) == expected
    assert told(read(with_events(YFINANCE), "A.csv", adjusted=flag)) == CLOSES
    assert told(read(with_events(YFINANCE), "A.csv", adjusted=f"A.csv={flag}")) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Date,Open,Close\n2024-03-13,1,1\n2024-03-13,0.24 Dividend,\n", "line 3: '0.24 Dividend' is among the prices"),
        ("Price,Adj Close,Adj Close\nTicker,A,B\n2024-03-13,1,2\n", "an adjusted close is not a price as traded"),
        (UNKNOWN, "Dividend and Split; give --adjusted no"),
        (with_events("Date:d,Close:c,Adj Close:c,Dividend:v"), "--adjusted"),
        (with_events("Date:d,Close:c,Adj Close:a,Split:s", s="0.5"), "--adjusted"),
        (with_events("type:t,instrument:n,date:d,price:c,dividend:v", t="close"), "--adjusted"),
        (with_events("Date:d,Close:c,Gross Div Paid:v"), "--column 'dividend=Gross Div Paid'"),
        (with_events("PERMNO,date:d,TICKER:n,PRC:c,CFACPR:s"), "'CFACPR' may change a level"),
        (with_events("Date:d,Close:c,Date.1:d,Close.1:c"), "more than one column is headed"),
        (with_events("Date:d,Close:c,Date_2:d,Close_2:c"), "a second pair of dates and prices"),
        (with_events("date:d,close:c,divCash:v,splitFactor:s,divCash:s"), "more than one column is headed"),
    ],
)
def test_a_column_that_would_change_a_level_is_never_dropped(read, text, cause):
    with pytest.raises(BadInput, match=cause):
        read(text, "A.csv")


def test_nor_is_one_beside_trades(read):
    with pytest.raises(BadInput, match="'Dividends' may change a level"):
        read("Datetime,Close,Dividends\n2024-03-13 09:30:00-04:00,1,0.5\n", type="trade", instrument="A")


def test_columns_can_be_named(read):
    text = with_events("Tag:d,Kurs:c,Ausschüttung:v,Teilung:s,Split Hint:s")
    flags = ["date=Tag", "close=kurs", "amount=Ausschüttung", "A.csv=split=Teilung", "ignore=Split Hint"]
    assert told(read(text, "A.csv", column=flags, adjusted="no")) == ALL
    adjusted = with_events("Date:d,Close,Adj Close:c,Ex-Dividend:v,Split Ratio:s")
    assert told(read(adjusted, "A.csv", column={"price": "Adj Close"})) == CLOSES
    json = '{"sym": "A", "date": "2024-03-13", "c": 100}'
    assert told(read(json, type="close", column=["instrument=sym", "price=c"])) == CLOSES[:1]
    for flag, cause in (("price=Clsoe", "no file has a column headed 'Clsoe'"), ("cost=Close", "FIELD=HEADING")):
        with pytest.raises(BadInput, match=cause):
            read(with_events("Date:d,Close:c"), "A.csv", column=[flag])


TWO = ["close A 13 1", "close B 13 2", "close A 14 3", "close B 14 4"]
PLAIN = "2024-03-13,1,2\n2024-03-14,3,4\n"
VOLUMES = "2024-03-13,1,9,2,9\n2024-03-14,3,9,4,9\n"


@pytest.mark.parametrize(
    "text",
    [
        "Price,Close,Close\nTicker,A,B\nDate,,\n" + PLAIN,
        "Attributes,Close,Close\nSymbols,A,B\nDate,,\n" + PLAIN,
        "Price,Close,Close,\nAktie,A,B,\nDate,,,\n" + PLAIN.replace("\n", ",\n"),
        "Price,Close,Close,Remarks\nTicker,A,B,x\nDate,,,x\n" + PLAIN.replace("\n", ",x\n"),
        ",3/13/2024,Start Date\nB,A,\nPX_LAST,PX_LAST,Dates\n2,1,2024-03-13\n4,3,2024-03-14\n",
        ",Close,Close\n,A,B\n" + PLAIN,
        "Date,Close,Close\n,A,B\n" + PLAIN,
        "Price,Close,\nTicker,A,B\nDate,,\n" + PLAIN,
        "Ticker,A,A,B,B\nPrice,Close,Volume,Close,Volume\nDate,,,,\n" + VOLUMES,
        "Start Date,3/13/2024\n\n,A,,B,\n,Last Price,Volume,Last Price,Volume\n"
        "Dates,PX_LAST,PX_VOLUME,PX_LAST,PX_VOLUME\n" + VOLUMES,
        ",A,B\nTimestamp,Trade Close,Trade Close\n" + PLAIN,
        "Security,A,B\nCurrency,USD,CAD\nDate,PX_LAST,PX_LAST\n" + PLAIN,
        "Name,Alder,Birch\nCode,A,B\nCURRENCY,U$,U$\n" + PLAIN,
        "Title,Alder,Birch\nFrequency,Daily,Daily\n\nSeries ID,A,B\n" + PLAIN,
        ",A,B\n" + PLAIN,
        "Date,A,Updated,B\n2024-03-13,1,2024-03-20,2\n2024-03-14,3,2024-03-20,4\n",
        "Date,A.Close,A.Volume,B.Close,B.Volume\n" + VOLUMES,
        "Date,Close_A,Close_B\n" + PLAIN,
        "Date,\"('Close', 'A')\",\"('Close', 'B')\"\n" + PLAIN,
        "timestamp,A,B\n1710288000,1,2\n1710374400,3,4\n",
        "Date;A;B\n13.03.2024;1,0;2,0\n14.03.2024;3,0;4,0\n",
    ],
)
def test_securities_side_by_side(read, text):
    assert sorted(told(read(text, type="close"))) == sorted(TWO)


@pytest.mark.parametrize(
    "header",
    [
        "Date,A,,Date,B",
        "Date,A,,Date.1,B",
        "A Date,A,,B Date,B",
        "Date,A,,,B",
        "A,,,B,",
        "A,,,B,\nDate,PX_LAST,,Date,PX_LAST",
        ",A,,,B\nDates,Last Price,,Dates,Last Price",
        "Date A,Close A,,Date B,Close B",
    ],
)
def test_each_security_goes_by_its_own_dates(read, header):
    text = f"{header}\n3/13/2024,1,,3/14/2024,2\n3/14/2024,3,,3/15/2024,4\n3/15/2024,5,,,\n"
    expected = ["close A 13 1", "close A 14 3", "close A 15 5", "close B 14 2", "close B 15 4"]
    assert sorted(told(read(text, type="close"))) == expected


def test_dates_may_follow_their_prices(read):
    assert told(read("A,Date,B,Date.1\n1,2024-03-13,4,2024-03-14\n", type="close")) == [TWO[0], TWO[3]]


def test_a_download_of_many_tickers_keeps_its_events(read):
    fields = [name for name in ("Adj Close", "Close", "Dividends", "Stock Splits") for _ in "AB"]
    text = f"Price,{','.join(fields)}\nTicker{',A,B' * 4}\nDate{',' * 8}\n2024-03-13,9,9,1,2,0.0,0.5,2.0,0.0\n"
    assert told(read(text)) == [*TWO[:2], "dividend B 13 0.5"]


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("Price,Close,High\nTicker,A,A\nDate,,\n2024-03-13,1,2", {}, ["close A 13 1"]),
        (f",{BAR}\n2024-03-13,9,9,9,1", {"instrument": "A"}, ["close A 13 1"]),
        ("Security,A US Equity\nPeriod,D\n\nDate,PX_LAST\n2024-03-13,1", {}, ["close A US Equity 13 1"]),
        (",A US Equity\n,Last Price\nDates,PX_LAST\n2024-03-13,1", {}, ["close A US Equity 13 1"]),
        (
            '[{"date": "2024-03-13T00:00:00.000Z", "close": 1, "divCash": 0.5, "splitFactor": 1.0}]',
            {"instrument": "A"},
            ["close A 13 1", "dividend A 13 0.5"],
        ),
        ("Price,Close,Close\nTicker,BID,HD\nDate,,\n2024-03-13,1,2", {}, ["close BID 13 1", "close HD 13 2"]),
        ("Price,Dividends,Dividends\nTicker,A,B\n2024-03-13,1,", {"type": "close"}, ["dividend A 13 1"]),
        ("Date,A,Date,B\n2024-03-13,1", {"type": "close", "column": ["ignore=B"]}, ["close A 13 1"]),
        ("Ticker: A\nDate,Close\n2024-03-13,1", {}, ["close A 13 1"]),
        ("Date,HD,LOW\n2024-03-13,1,2", {"type": "close"}, ["close HD 13 1", "close LOW 13 2"]),
        ("Symbol,Type,Date,Close\nA,ETF,2024-03-13,1", {}, ["close A 13 1"]),
        ("Prices as of 13 March 2024\nSymbol,Open,Close\nA,9,1", {}, ["close A 13 1"]),
        ("Date,Close\n3/13/2024 16:00:00,1", {"instrument": "A"}, ["close A 13 1"]),
        ("symbol,time,close\nA,1710446400,1\nA,1710532800,2", {}, ["close A 14 1", "close A 15 2"]),
        ("symbol,effective_date,split_factor\nA,2024-03-13,4.0000", {}, ["split A 13 4"]),
        (
            ";BBEX3.D.USD.EUR.BB.AC.000;x_FLAGS\n;Euro reference rate;\nunit;USD;\n2024-03-13;1,0939;",
            {},
            ["fx_close EURUSD 13 1.0939"],
        ),
        ("symbol,timestamp,close\nA,2024-03-13T04:00:00Z,1", {}, ["close A 13 1"]),
        ("symbol,time,close\nA,1710255600,1", {"timezone": "Asia/Tokyo"}, ["close A 13 1"]),
        ("ticker,volume,close,window_start\nA,9,1,1710302400000000000", {}, ["close A 13 1"]),
        ("TradDt,TckrSymb,SctySrs,ClsPric,SttlmPric\n2024-03-13,A,EQ,1,9\n2024-03-13,A,BL,2,9", {}, ["close A 13 1"]),
        ("SYMBOL,SERIES,CLOSE,LAST,TOTTRDQTY,TIMESTAMP,\nA,EQ,1,9,9,13-MAR-2024,", {}, ["close A 13 1"]),
        ("ticker,execution_date,split_from,split_to\nA,2024-03-13,2,3", {}, ["split A 13 1.5"]),
        ("Date,Stock Splits\n2024-03-13,2.000000/1.000000", {"instrument": "A"}, ["split A 13 2"]),
        (
            "Ex/EFF Date,Type,Cash Amount,Payment Date\n03/13/2024,Cash,$0.24,03/20/2024",
            {"instrument": "A"},
            ["dividend A 13 0.24"],
        ),
        ("Symbol,Date,Ex Date,Amount\nA,2024-03-01,2024-03-13,1", {}, ["dividend A 13 1"]),
        (
            "Effective Date,Rate Type,Rate (%)\n03/13/2024,SOFR,5.3\n03/13/2024,SOFRAI,",
            {"type": "close"},
            ["rate SOFR 13 5.3"],
        ),
        ("KEY,CURRENCY,CURRENCY_DENOM,TIME_PERIOD,OBS_VALUE\nx,CAD,EUR,2024-03-13,1.5", {}, ["fx_close EURCAD 13 1.5"]),
        ("KEY,FREQ,TIME_PERIOD,OBS_VALUE\nEST.B.EU000A2X2A25.WT,B,2024-03-13,3.9", {}, ["rate ESTR 13 3.9"]),
        ("DATE,TIME PERIOD,Dollar (EXR.D.USD.EUR.SP00.A)\n2024-03-13,13 Mar 2024,1.1", {}, ["fx_close EURUSD 13 1.1"]),
        (
            "DATE,SERIES,VALUE\n13 Mar 2024,IUDSOIA,5\n13 Mar 2024,XUDLUSS,1.3",
            {},
            ["rate SONIA 13 5", "fx_close GBPUSD 13 1.3"],
        ),
        (
            "Multiplier:,1,1\nTime Period,RXI$US_N.B.EU,RXI_N.B.CA\n2024-03-13,1.1,1.3",
            {},
            ["fx_close EURUSD 13 1.1", "fx_close USDCAD 13 1.3"],
        ),
        ("Date,3 Mo,10 Yr\n03/13/2024,5,4", {}, ["rate DGS10 13 4", "rate DGS3MO 13 5"]),
        ("Date,3 Mo,10 Yr\n03/13/2024,5,4", {"type": "rate"}, ["rate 10 Yr 13 4", "rate 3 Mo 13 5"]),
        (
            "Date,Symbol,Settle\n2024-03-13,cgbm24,1\n1999-12-13,TYH00,2\n2029-12-13,TYH0 Comdty,3",
            {},
            ["settlement CGBM2024 13 1", "settlement TYH2000 13 2", "settlement TYH2030 13 3"],
        ),
        ("Date,TYM24\n2024-03-13,110-16", {"type": "settlement"}, ["settlement TYM2024 13 110.5"]),
        ("Date,Symbol,Close\n2024-03-13,NFLX34,1", {}, ["close NFLX34 13 1"]),
    ],
)
def test_layout(read, text, flags, expected):
    assert told(read(text + "\n", **flags)) == expected


def test_a_special_dividend_is_another_fact(read):
    reading = read("Symbol,Ex Date,Amount,Frequency\nA,2024-03-13,3,Special\nA,2024-03-13,0.08,Quarterly\n")
    assert reading.values("amount", "special") == [(3, True), (0.08, False)]
    assert not reading.warned("one fact")


@pytest.mark.parametrize(
    "text",
    [
        "Date,Close\n2024-03-13 09:30,1\n2024-03-13 09:31,2\n",
        "time,close\n1710300000,1\n1710300060,2\n",
        "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>\nA,5,20240313,153500,1\n",
    ],
)
def test_bars_within_a_day_are_no_closes(read, text):
    with pytest.raises(BadInput, match="give --type trade"):
        read(text, "A.csv")
    assert read(text, "A.csv", type="trade", instrument="A", timezone="UTC").values("price")[0] == 1


def test_a_stamp_whose_day_depends_on_the_market_needs_the_zone(read):
    for stamp, zone in (("1710255600", "Asia/Tokyo"), ("2024-03-12 23:00-05:00", "America/New_York")):
        assert "--timezone" in read(f"time,close\n{stamp},1\n", "A.csv").refusals[0]
        assert told(read(f"time,close\n{stamp},1\n", "A.csv", timezone=zone)) == ["close A 13 1"]


def test_type_dividend_picks_the_dividends_out_of_a_price_file(read):
    reading = read(with_events(YFINANCE), "A.csv", type="dividend")
    assert told(reading) == ["dividend A 13 0", *DIVIDEND] and reading.warned("only the dividends")
    assert told(read(with_events("Date:d,Close:c,Ex-Dividend:v,Split Ratio:s"), "A.csv", type="dividend")) == ALL


@pytest.mark.parametrize("column", ["DPS:v", "Cash Payout:v", "Ausschüttung:v", "Ratio:s", "Corporate Action:s"])
def test_an_event_under_a_strange_heading_is_not_dropped(read, column):
    with pytest.raises(BadInput, match="may change a level"):
        read(with_events(f"Date:d,Close:c,{column}"), "A.csv")
    assert told(read(with_events("Date:d,Close:c,Payout Ratio:v,PE Ratio:s"), "A.csv")) == CLOSES


def test_a_dividend_on_the_day_of_a_split_says_how_it_is_read(read):
    assert read(UNKNOWN, "A.csv", adjusted="no").warned("line 3: the dividend is taken to be for a share held before")


@pytest.mark.parametrize(
    "text",
    [
        "<TICKER>,<DTYYYYMMDD>,<OPEN>,<CLOSE>\nA,20240313,1,100\n",
        "Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen\n2024-03-13,1,1,1,100,1\n",
        "ts_event,rtype,open,close,symbol\n2024-03-13T00:00:00.000000000Z,35,1,100,A\n",
        "v,vw,o,c,h,l,t,n\n1,1,1,100,1,1,1710302400000,1\n",
    ],
)
def test_daily_bars_under_terse_or_foreign_headings(read, text):
    assert told(read(text, "A.csv")) == CLOSES[:1]
