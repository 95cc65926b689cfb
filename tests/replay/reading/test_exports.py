"""Files laid out as their sources export them, with invented values."""

import pytest

DAYS = ["2024-01-29", "2024-01-30", "2024-01-31"]
MONTHS = ["2023-11-01", "2023-12-01", "2024-01-01"]
QUARTERS = ["2023-07-01", "2023-10-01", "2024-01-01"]
YEARS = ["2021-01-01", "2022-01-01", "2023-01-01"]
HOURS = ["2024-01-30T23:00:00", "2024-01-31T00:00:00", "2024-01-31T01:00:00"]
UTC_HOURS = [f"{hour}Z" for hour in HOURS]
VALUES = [1.5, 2.25, 1234.5]


def export(name, times, text, values=VALUES, **options):
    return pytest.param(text, options, list(zip(times, values, strict=True)), id=name)


EXPORTS = [
    export("yahoo", DAYS, """Date,Open,High,Low,Close,Adj Close,Volume
2024-01-26,null,null,null,null,null,null
2024-01-29,1,2,1,1.5,1.4,100
2024-01-30,1,3,1,2.25,2.1,200
2024-01-31,1,4,1,1234.5,1200,300"""),
    export("yahoo web page", DAYS, """Date\tOpen\tClose*\tAdj Close**\tVolume
Jan 31, 2024\t1.00\t1,234.50\t1,200.00\t1,300,000
Jan 30, 2024\t0.24 Dividend
Jan 30, 2024\t1.00\t2.25\t2.10\t200
Jan 29, 2024\t1.00\t1.50\t1.40\t100
*Close price adjusted for splits."""),
    export("yfinance, two tickers", DAYS, """Price,Close,Close,Volume,Volume
Ticker,AAA,BBB,AAA,BBB
Date,,,,
2024-01-29,9,1.5,1,2
2024-01-30,8,2.25,3,4
2024-01-31,7,1234.5,5,6""", value="Close BBB"),
    export("nasdaq", DAYS, """Date,Close/Last,Volume,Open,High,Low
01/31/2024,$1234.50,300,$1,$2,$1
01/30/2024,$2.25,200,$1,$2,$1
01/29/2024,$1.50,100,$1,$2,$1"""),
    export("stooq", HOURS, """<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>,<VOL>
AAA.US,60,20240130,230000,1,1.5,10
AAA.US,60,20240131,000000,1,2.25,20
AAA.US,60,20240131,010000,1,1234.5,30"""),
    export("kraken", UTC_HOURS, """1706655600,1,2,1,1.5,0.1,3
1706659200,1,3,1,2.25,0.2,4
1706662800,1,4,1,1234.5,0.3,5""", value="5"),
    export("crypto data", UTC_HOURS, """https://example.com
unix,date,symbol,open,close,Volume BTC
1706662800000,2024-01-31T01:00:00Z,BTC/USD,1,1234.5,3
1706659200000,2024-01-31T00:00:00Z,BTC/USD,1,2.25,2
1706655600000,2024-01-30T23:00:00Z,BTC/USD,1,1.5,1"""),
    export("histdata", HOURS, """20240130 230000;1.0;1.5;0
20240131 000000;1.0;2.25;0
20240131 010000;1.0;1234.5;0""", value="3"),
    export("metatrader 4", HOURS, """2024.01.30,23:00,1,1.5,7
2024.01.31,00:00,1,2.25,8
2024.01.31,01:00,1,1234.5,9""", value="4"),
    export("dukascopy", UTC_HOURS, """Local time,Open,Close
30.01.2024 23:00:00.000 GMT+0000,1,1.5
31.01.2024 00:00:00.000 GMT+0000,1,2.25
31.01.2024 01:00:00.000 GMT+0000,1,1234.5"""),
    export("fama and french", MONTHS, """This file was created using the 202401 database.
The 1-month bill return is from elsewhere, Inc.

,Mkt-RF,SMB
202311,    1.50,   -2.56
202312,    2.25,   -1.17
202401, 1234.50,    0.10

 Annual Factors: January-December
,Mkt-RF,SMB
  2022,   29.47,   -2.04
  2023,   35.39,    4.51

Copyright 2024""", value="Mkt-RF"),
    export("fred", DAYS, "observation_date,DGS10\n2024-01-26,\n2024-01-29,1.5\n2024-01-30,2.25\n"
           "2024-01-31,1234.5"),
    export("ecb", MONTHS, '''"DATE","TIME PERIOD","US dollar/Euro (EXR.M.USD.EUR.SP00.A)"
"2023-11-01","2023Nov","1.5"
"2023-12-01","2023Dec","2.25"
"2024-01-01","2024Jan","1234.5"'''),
    export("sdmx", QUARTERS, """DATAFLOW,LAST UPDATE,freq,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG
ESTAT:GDP(1.0),19/04/24 23:00:00,Q,AT,2023-Q3,1.5,
ESTAT:GDP(1.0),19/04/24 23:00:00,Q,AT,2023-Q4,2.25,p
ESTAT:GDP(1.0),19/04/24 23:00:00,Q,AT,2024-Q1,1234.5,p"""),
    export("bundesbank", DAYS, """;BBEX3.D.USD;BBEX3.D.USD_FLAGS
;Euro-Referenzkurs / 1 EUR = ... USD;
Dezimalstellen;4;
Einheit;USD;
Stand vom;01.02.2024 16:02:11 Uhr;
2024-01-28;.;Kein Wert vorhanden
2024-01-29;1,5000;
2024-01-30;2,2500;
2024-01-31;1234,5000;
;"Allgemein: Die Kurse
werden täglich ermittelt.";"""),
    export("ons", MONTHS, '''"Title","CPI ANNUAL RATE 00: ALL ITEMS 2015=100"
"CDID","D7G7"
"PreUnit",""
"Unit","%"
"Release date","14-02-2024"
"Next release","20 March 2024"
"Important notes",
"2022","9.1"
"2023","7.3"
"2023 Q3","6.7"
"2023 Q4","4.2"
"2023 NOV","1.5"
"2023 DEC","2.25"
"2024 JAN","1234.5"'''),
    export("bls", MONTHS, """Series ID,Year,Period,Label,Value
CUUR0,2023,M11,2023 Nov,1.5
CUUR0,2023,M12,2023 Dec,2.25
CUUR0,2024,M01,2024 Jan,1234.5(P)"""),
    export("bank of england", DAYS, '"Date","Bank Rate [a] IUDBEDR"\n"31 Jan 24","1234.5"\n'
           '"30 Jan 24","2.25"\n"29 Jan 24","1.5"'),
    export("our world in data", YEARS, "Entity,Code,Year,Emissions\nChad,TCD,2021,1.5\n"
           "Chad,TCD,2022,2.25\nChad,TCD,2023,1234.5"),
    export("nasa power", DAYS, """-BEGIN HEADER-
Dates (month/day/year): 01/28/2024 through 01/31/2024
Location: Latitude  52.5   Longitude 13.4
The value for missing source data: -999
T2M     Temperature at 2 Meters (C)
-END HEADER-
YEAR,DOY,T2M
2024,28,-999.0
2024,29,1.5
2024,30,2.25
2024,31,1234.5"""),
    export("buoy", HOURS, """#YY  MM DD hh mm WDIR WSPD
#yr  mo dy hr mn degT m/s
2024 01 31 02 00  200   MM
2024 01 31 01 00  210 1234.5
2024 01 31 00 00  220 2.25
2024 01 30 23 00  230  1.5""", value="WSPD"),
    export("sunspots", MONTHS, """2023;11;2023.873; 1.5; 16.7;  990;1
2023;12;2023.958; 2.25; 17.9;  619;1
2024;01;2024.042; 1234.5; 21.7;  674;0""", value="4"),
    export("weather service", HOURS, """STATIONS_ID;MESS_DATUM;QN_9;TT_TU;eor
        433;2024013023;    3;   1.5;eor
        433;2024013100;    3;  2.25;eor
        433;2024013101;    3;1234.5;eor"""),
    export("river gauge", DAYS, """# Data for 1 site, retrieved 2024-02-01
#
agency_cd\tsite_no\tdatetime\t149_00060\t149_00060_cd
5s\t15s\t20d\t14n\t10s
USGS\t0164\t2024-01-29\t1.5\tA
USGS\t0164\t2024-01-30\t2.25\tA
USGS\t0164\t2024-01-31\t1234.5\tP"""),
    export("open-meteo", HOURS, """latitude,longitude,elevation,utc_offset_seconds,timezone
52.52,13.42,38.0,0,GMT

time,temperature_2m (°C)
2024-01-30T23:00,1.5
2024-01-31T00:00,2.25
2024-01-31T01:00,1234.5"""),
    export("home assistant", UTC_HOURS, """entity_id,state,last_changed
sensor.power,unavailable,2024-01-30T22:00:00.000Z
sensor.power,1.5,2024-01-30T23:00:00.000Z
sensor.power,2.25,2024-01-31T00:00:00.000Z
sensor.power,1234.5,2024-01-31T01:00:00.000Z"""),
    export("grafana", HOURS, '''sep=,
"Time","boiler"
2024-01-30 23:00:00,1.5 °C
2024-01-31 00:00:00,2.25 °C
2024-01-31 01:00:00,1234.5 °C'''),
    export("influxdb", UTC_HOURS, """#group,false,false,true,false,false,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string
#default,mean,,,,,
,result,table,_start,_time,_value,_field
,,0,2024-01-01T00:00:00Z,2024-01-30T23:00:00Z,1.5,load
,,0,2024-01-01T00:00:00Z,2024-01-31T00:00:00Z,2.25,load

#group,false,false,true,false,false,true
,result,table,_start,_time,_value,_field
,,1,2024-01-01T00:00:00Z,2024-01-31T01:00:00Z,1234.5,load"""),
    export("google trends", MONTHS, "Category: All categories\n\nMonth,tea: (Worldwide)\n"
           "2023-11,<1\n2023-12,7\n2024-01,100", values=[0.5, 7, 100]),
    export("google analytics", DAYS, """# ----------
# 20240129-20240131
# ----------

Day Index,Users
1/29/24,15
1/30/24,225
1/31/24,"12,345"
,"12,585\"""", values=[15, 225, 12345]),
    export("campbell logger", HOURS, '''"TOA5","Mast","CR1000","4711","CPU:a.CR1","Hourly"
"TIMESTAMP","RECORD","AirT"
"TS","RN","Deg C"
"","","Avg"
"2024-01-30 22:00:00",0,"NAN"
"2024-01-30 23:00:00",1,1.5
"2024-01-30 24:00:00",2,2.25
"2024-01-31 01:00:00",3,1234.5'''),
    export("hobo logger", HOURS, '''"Plot Title: 2001"
"#","Date Time, GMT-05:00","Temp, °F (LGR S/N: 2001)","Stopped (LGR S/N: 2001)"
1,01/30/24 11:00:00 PM,1.5,
2,01/31/24 12:00:00 AM,2.25,
3,01/31/24 01:00:00 AM,1234.5,Logged'''),
    export("grid operator", HOURS, '''"Time (CET/CEST)","Actual Total Load [MW]"
"30.01.2024 23:00 - 31.01.2024 00:00","1.5"
"31.01.2024 00:00 - 31.01.2024 01:00","2.25"
"31.01.2024 01:00 - 31.01.2024 02:00","1234.5"
"31.01.2024 02:00 - 31.01.2024 03:00","-"'''),
    export("hour ending", HOURS, "Date,Hour,Demand\n2024-01-30,23,1.5\n2024-01-30,24,2.25\n"
           "2024-01-31,1,1234.5"),
    export("french excel", DAYS, "Jour;Chiffre d'affaires\n29 janv. 2024;1,50 €\n"
           "30 janv. 2024;2,25 €\n31 janv. 2024;1\u202f234,50 €\nTotal;1\u202f238,25 €"),
    export("swiss excel", DAYS, "Datum;Betrag\n29.01.24;CHF 1.50\n30.01.24;CHF 2.25\n"
           "31.01.24;CHF 1\u2019234.50"),
    export("indian excel", DAYS, 'Date ,Turnover\n29-Jan-2024,"₹ 1,23,456.50"\n30-Jan-2024,'
           '"(₹ 2,000.00)"\n31-Jan-2024,"₹ 1,00,00,000"', values=[123456.5, -2000, 1e7]),
    export("chinese excel", DAYS, "日期,销量\n2024年1月29日,1.5\n2024年1月30日,2.25\n"
           "2024年1月31日,1234.5"),
    export("serial dates", DAYS, "Date,Sales\n45320,1.5\n45321,2.25\n45322,1234.5"),
    export("month names", MONTHS, "Jahr;Monat;Index\n2023;November;1,5\n2023;Dezember;2,25\n"
           "2024;Januar;1.234,5"),
    export("year and quarter", QUARTERS, "year,quarter,gdp\n2023,Q3,1.5\n2023,Q4,2.25\n"
           "2024,Q1,1234.5"),
    export("year and week", ["2020-12-21", "2020-12-28", "2021-01-04"],
           "YEAR,WEEK,cases\n2020,52,1.5\n2020,53,2.25\n2021,1,1234.5"),
    export("r", MONTHS, '"","time","value"\n"1",2023.83333333333,1.5\n"2",2023.91666666667,2.25\n'
           '"3",2024,1234.5'),
    export("r table", DAYS, '"day" "sales"\n"1" 2024-01-29 1.5\n"2" 2024-01-30 2.25\n'
           '"3" 2024-01-31 1234.5'),
    export("pandas", DAYS, ",when,sales\n0,2024-01-29,1.5\n1,2024-01-30,2.25\n2,2024-01-31,1234.5"),
    export("pandas series", DAYS, ",0\n2024-01-29,1.5\n2024-01-30,2.25\n2024-01-31,1234.5"),
    export("psql", DAYS, "    day     | total\n------------+-------\n 2024-01-29 |   1.5\n"
           " 2024-01-30 |  2.25\n 2024-01-31 | 1234.5\n(3 rows)"),
    export("markdown", DAYS, "```\n| day | n |\n|---|---|\n| 2024-01-29 | 1.5 |\n"
           "| 2024-01-30 | 2.25 |\n| 2024-01-31 | 1234.5 |\n```"),
    export("log", HOURS, "2024-01-30 23:00:00 1.5\n2024-01-31 00:00:00 2.25\n"
           "2024-01-31 01:00:00 1234.5"),
    export("details above", DAYS, "Exported,2024-02-01,\nRows,3,\n,,\nshop,day,sales\n"
           "a,2024-01-29,1.5\na,2024-01-30,2.25\na,2024-01-31,1234.5\nTotal,,1238.25"),
    export("hours of one to 24", HOURS, "# STN,YYYYMMDD,HH,T\n260,20240130,23,1.5\n"
           "260,20240130,24,2.25\n260,20240131,1,1234.5"),
    export("spans of hours", HOURS, "Datum;Zeit;kWh\n30.01.2024;23:00-00:00;1,5\n"
           "31.01.2024;00:00-01:00;2,25\n31.01.2024;01:00-02:00;1234,5"),
    export("dotted clock", HOURS, "Date;Time;CO;;\n30/01/2024;23.00.00;1,5;;\n"
           "31/01/2024;00.00.00;2,25;;\n31/01/2024;01.00.00;1234,5;;\n;;;;"),
    export("dotted months", MONTHS, "Monat;Index\n11.2023;1,5\n12.2023;2,25\n01.2024;1234,5"),
    export("destatis", MONTHS, "Preisindex;;\n;;Preisindex\n;;2020=100\n2023;November;1,5\n"
           "2023;Dezember;2,25\n2024;Januar;1234,5\n______\nStand: 01.02.2024"),
    export("merged years", QUARTERS, "Year,Quarter,GDP\n2023,Q3,1.5\n,Q4,2.25\n2024,Q1,1234.5"),
    export("fiscal years", ["2010-01-01", "2011-01-01", "2012-01-01"],
           "Year,GDP\n2010-11,1.5\n2011-12,2.25\n2012-13,1234.5"),
    export("cells kept as text", DAYS, 'Date,V\n="2024-01-29",="1.5"\n="2024-01-30",="2.25"\n'
           '="2024-01-31",="1234.5"'),
    export("two tables", DAYS, "Day,Visits\n2024-01-29,1.5\n2024-01-30,2.25\n2024-01-31,1234.5\n"
           "\nDay,Orders\n2024-01-29,7\n2024-01-30,8"),
    export("oscilloscope", [1, 2, 3], "Time (s),CH1\n-2e-8,1.5\n0,2.25\n2e-8,1234.5"),
    export("bare numbers", [1, 2, 3], "1.5\n2.25\n1234.5\n"),
    export("bare decimal commas", [1, 2, 3], "Umsatz\n1,5\n2,25\n1.234,5\n"),
    export("no header", [0, 1, 2], "0,1.5\n1,2.25\n2,1234.5\n"),
    export("no time", [1, 2, 3], "item,sales\na,1.5\nb,2.25\nc,1234.5\nTotal,1238.25\n"),
]  # fmt: skip


@pytest.mark.parametrize(("text", "options", "expected"), EXPORTS)
def test_an_export_reads_as_a_clean_file_would(rows, text, options, expected):
    assert rows(text, **options) == {"data": expected}


def test_years_along_the_header_make_a_series_of_each_row(rows):
    text = """"Data Source","World Development Indicators",

"Last Updated Date","2024-06-28",

"Country Name","Country Code","Indicator Name","2020","2021","2022","2023",
"Korea, Rep.","KOR","GDP","","1.5","2.25","1234.5",
"Chad","TCD","GDP","","4","5","6",
"Nowhere","NOW","GDP","","","","",
"""
    assert rows(text) == {
        "Korea, Rep.": list(zip(YEARS, VALUES, strict=True)),
        "Chad": list(zip(YEARS, [4, 5, 6], strict=True)),
    }


def test_flags_after_values_are_not_part_of_them(rows):
    text = "unit,geo\\TIME_PERIOD\t2023-Q2 \t2023-Q3 \t2023-Q4 \t2024-Q1 \n"
    text += "PC,AT\t: c\t1.5 b\t2.25 \t1234.5 p\n"
    assert rows(text) == {"data": list(zip(QUARTERS, VALUES, strict=True))}


def test_months_along_the_header_make_one_series(rows):
    text = "Global Means\nYear,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,J-D\n"
    text += "2023,.1,.2,.3,.4,.5,.6,.7,.8,.9,1,-.11,1.2,.6\n2024,1.3" + ",***" * 12
    assert rows(text)["data"][-3:] == list(zip(MONTHS, [-0.11, 1.2, 1.3], strict=True))
