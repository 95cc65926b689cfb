"""Headings that say what a column is, as `word_of` reduces them, the most telling first."""

import re


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


DATE_WORDS = _words(
    "ds date datetime datum fecha dato dates observationdate timeperiod period periode month"
    " yearmonth yyyymm yyyymmdd day decimaldate decimalyear messdatum"
)
TIME_WORDS = (
    *_words("timestamp time t ts opentime unix unixtime epoch timeutc zeit zeitstempel"),
    *DATE_WORDS,
    *_words("step elapsed elapsedtime seconds millis week yearweek yyyyww"),
)
CLOCK_WORDS = _words("time hour hr hh he hourending hhmm uhrzeit zeit stunde heure hora")
PERIOD = re.compile(
    r"period|interval|(half|quarter)hour|viertelstunde|time(block|code|slot)"
    r"|^(block|slot|sp|tp|mtu|isp|ptu)$"
)
"""These number the equal parts of a day."""
PARTS = {
    "year": _words("year yr yy yyyy jahr annee ano anno jaar fy fiscalyear financialyear finyear"),
    "quarter": _words("quarter qtr q quartal trimestre period fiscalquarter"),
    "month": _words(
        "month mo mon mm mn monat mois mes mese maand period monthname fiscalmonth fiscalperiod"
        " quarter qtr"
    ),
    "week": _words("week wk isoweek fiscalweek kw woche semaine"),
    "day": _words("day dy dd da tag jour dia giorno dag"),
    "day of year": _words("doy dayofyear yday jday"),
    "hour": _words("hour hr hh stunde heure hora"),
    "minute": _words("minute min mi mm mn"),
    "second": _words("second sec ss"),
}
VALUE_WORDS = _words(
    "y value obsvalue close closelast closeprice closingprice adjclose schluss schlusskurs cloture"
    " dernier cierre zamkniecie wert valeur valor valore target"
)
PRICE_WORDS = _words("price last")
"""These name the value only beside the other prices of a bar."""
BAR_WORDS = _words("open high low volume totalvolume")
INDEX_WORDS = _words("index idx id no nr row rownames record unnamed0")
IDENTIFIER = re.compile(
    r"(?i:(^|[\W_])id|(order|invoice|receipt|ticket)[\W_]*(id|no|nr|number|#)|nummer)\W*$"
    r"|[a-z](Id|ID)$"
)
DOCUMENT_WORDS = _words("order invoice receipt ticket transaction")
"""Numbers under these are serial numbers, however much they look like times."""
COORDINATE_WORDS = _words("lat latitude lon long lng longitude")
SERIES_WORDS = _words("uniqueid")
"""These name the series even where there is only one."""
GROUP_WORDS = _words(
    "series seriesid seriesname itemid entityid symbol ticker sensor sensorid device deviceid"
    " station stationid metric field host"
)
TOTAL_WORDS = _words(
    "total totals grandtotal subtotal sum summe gesamt insgesamt totale totaal average avg mean"
    " mittelwert moyenne min max minimum maximum count"
)
KNOWN_WORDS = frozenset(
    (*TIME_WORDS, *PARTS["year"], *VALUE_WORDS, *BAR_WORDS, *SERIES_WORDS, *GROUP_WORDS)
) - {"ts", "t", "seconds", "day", "yr"}
"""A row with these is a row of names. The exceptions also turn up in rows of units."""
