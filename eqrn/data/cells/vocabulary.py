"""Words that tables use, in the languages of the larger data providers. All are compared after `plain`."""

import re
import unicodedata


def plain(text: str) -> str:
    """Return lower case without accents, and with single spaces."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(text.casefold().split())


def words(name: str) -> str:
    """Return the words of a column's name: ``StationID`` and ``station_id`` are both ``station id``.

    The station in ``stage@Temple Sowerby`` says nothing about what is measured.
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\S)@.*", " ", name)
    return " ".join(re.findall(r"[^\W_]+", plain(spaced)))


def _set(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


def _numbered(*groups: str) -> dict[str, int]:
    return {word: number for number, group in enumerate(groups, 1) for word in group.split()}


# Missing in any column, and not worth a note.
BLANKS = _set("na n/a nan null #n/a <na> nat . ? - -- ---") | {""}
# Missing among numbers, however many there are. Any other word is missing if numbers are the rule.
GAP_WORDS = BLANKS | _set(
    "none nil missing m nd n.d. n.a. nr no_data nodata gap ice eqp ssn dis bkw rat mnt fld dry zfl *** * x t "
    "trace lucke luecke fehlwert k.a. lacune mq s/d #div/0! #value! #ref! #num! #name? #null! #nv #wert! err"
)
# The USGS writes these for a stream that does not flow. Of a stage or a well, they give no value.
NO_FLOW = _set("dry zfl zeroflow")
# Precipitation that is too little to measure.
TRACE = _set("t tr trace")
# Quality flags that say that the number beside them is no reading.
ABSENT_FLAGS = _set("missing no_data nodata not_available gap fehlt fehlwert lucke luecke manquant lacune")
FLOW_NAME = re.compile(r"flow|discharge|abfluss|debit|caudal|runoff|^q\b|\b(00060|00061|30208|72137)\b")
STATE_NAME = re.compile(
    r"stage|ga?u?ge? ?(ht|height)|height|level|depth|elev|stand|pegel|niveau|temp|conc|cond|turb|\bm?g l\b"
    r"|^(h|ph|do)$|\b(?!0000\d)\d{5}\b"  # The last is a USGS parameter; 00003 is the statistic.
)
RAIN_NAME = re.compile(r"rain|pre?ci?p|niederschlag|pluie|lluvia|^(rr?|ppt|p|amount|mm)\b")
PERIOD_NAME = re.compile(r"\b((n|num)?days|day c(ou)?nt|period|duration|accum\w*|tage|jours|dias|dapr)\b")
CLAIM_NAME = re.compile(r"claim|\b(loss(es)?|paid|incurred|severity|damages?)\b|schaden|sinistre|siniestro")
TOTAL_NAME = re.compile(r"total|accum|measured|summe|cumul")
TOTALS = re.compile(
    r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|insgesamt|mean|average|avg|median"
    r"|mittel(wert)?|moyenne|promedio|min(imum)?|max(imum)?|count|std|st\.? ?dev)\b[^\d]{0,20}(\d{4})?:?"
)
UNIT = re.compile(
    r"[\[(].*[\])]|[^\s(\[_]{0,6}[/°%²³^]\S{0,8}|[ymd]{2}([ymdhs:]|[-./ ](?=[ymdhs:]{2})){2,}"
    r"|[tj]{2}\.mm\.j+|\d+[sdn]|-+"
    r"|units?"
    r"|einheit|[mck]?m[23]?|ft|in|inch(es)?|cfs|cms|cumecs?|deg ?[ckft]?|[hk]?pa|mb(ar)?|k?g|k?w|usd|eur|chf"
    r"|gbp|[$€£]|ts|rn|utc|s|sec|yr|mo|dy|hr|mn|years|days|avg|smp|tot|text|float|int(eger)?|numeric|string"
)

MONTHS = _numbered(
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
DATE_NAME = re.compile(
    r"\b(dates?|datum|datetime|date ?time|timestamp|zeitstempel|fecha|dato|dia|jour|yyyymmdd\w*"
    r"|aaaammjj\w*)\b"
    r"|^(data|day|tag|dt|ds|yyyy mm dd)$"
)
TIME_NAME = re.compile(
    DATE_NAME.pattern + r"|\b(time|zeit|uhrzeit|zeitpunkt|heure|hora|tijd|epoch|period|month|utc|hh ?mm)\b"
)
# Of a second column of times: it closes a period or keeps the books, belongs to a forecast, or names a zone.
SIDE_TIME_NAME = re.compile(
    r"\b(end\w*|to|until|till|stop|close|bis|fin|fim|hasta|tot|start|from|begin\w*|von|debut|desde|inicio"
    r"|modif\w*|updated?|created|changed|revised|edited|approved|retrieved|received|loaded|inserted|realtime"
    r"|export\w*|download\w*|publi\w*|released?|report\w*|settle\w*|maj)\b"
)
FORECAST_TIME_NAME = re.compile(r"\b(issued?|valid\w*|forecast|fcst|init\w*|ref(erence)? ?time|run|target)\b")
ISSUE_TIME_NAME = re.compile(r"(forecast )?(ref(erence)?|init\w*|issued?|run|base|analysis) ?(time|date)?")
CLOCK_NAME = re.compile(r"\b(utc|gmt|local|lokal\w*|lst|[cme][ed]s?t|[cemp]st|mes?z)\b")
# What a line of metadata begins with, and a column of dates is never called.
METADATA_KEY = re.compile(
    r"(station|site|gauge|river|name|title|units?|param\w*|variable|quantity|series|source|type|kind|values"
    r"|lat\w*|lon\w*|area|elevation|(time ?)?zone|messstelle|einheit|gewasser)( (id|no|name|number|code))?"
)
ZONE_NAME = re.compile(r"tz|tz cd|time ?zone|zeitzone|utc offset")
CALENDAR = {
    "year": _set("year yr yyyy yy jahr annee an ano anno agno anio jaar ar rok"),
    "water year": _set("water_year wateryear wy hydrological_year hydro_year wasserjahr abflussjahr"),
    "month": _set("month mnth mon mo mm monat mois mes mese maand"),
    "day": _set("day dy dd da tag jour dia giorno dag day_of_month"),
    "hour": _set("hour hr hh stunde heure hora ora uur"),
    "minute": _set("minute min mn mi mm minuto"),
    "day of year": _set("doy yday jday day_of_year dayofyear julian_day"),
}
# Hours ahead of UTC. Where an abbreviation has several meanings, this is the North American or European one.
ZONES = {
    **dict.fromkeys(("Z", "UTC", "GMT", "UT", "WET"), 0),
    **dict.fromkeys(("BST", "WEST", "CET", "MEZ"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    **{"EEST": 3, "AWST": 8, "JST": 9, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11},
    **{"NZST": 12, "NZDT": 13, "NST": -3.5, "NDT": -2.5, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4},
    **{"CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
}

STATION_NAME = re.compile(
    r"((stations?|stn|sta|site|gauge|gage|messstellen?|pegel|estacion|basin|catchment) ?"
    r"(id|no|nr|num|number|nummer|code|cd|name|ref)?|(code|id|num|numero) (station|site|poste))"
    r"|.* (station|site|gauge) (id|no|number|code)"
)
# A column that says what the value beside it measures. As numbers, the second kind would be a count of goods.
PARAMETER_NAME = re.compile(
    r"(param(eter|etre|etro)?|parm|variable|var|element|grandeur( hydro\w*)?|messgrosse|kenngrosse|data ?type"
    r"|characteristic|(observed )?property|determinand|(time ?)?series|ts)( ?(id|no|code|cd|name|type))?"
)
MEASURE_NAME = re.compile(
    r"quantity|measure(ment)?( type)?|(value |result )?(units?|uom)|einheit|unite|unidad"
)
_NUMBERED = r"(pol(icy|ice|iza)?|contract|vertrags?|customer|client|account|member|claim|case|serial|event)"
IDENTIFIER_NAME = re.compile(
    rf"(.* )?(id|identifier|uuid|guid)|id .*|{_NUMBERED} ?(id|no|nr|number|nummer|ref)|id{_NUMBERED}|souid"
)
# These may also count something, so they name an identifier only if its values hardly recur.
NUMBER_NAME = re.compile(
    r"(.* )?(no|nr|nbr?|num|number|\w*nummer|ref|reference|key)|(num|numero) ?(pol|contra)\w*"
    rf"|({_NUMBERED}|clm|cust)(id|n[orb]|nbr|num|numb)|id[a-z]{{3,8}}|pol(icy|ice)?|contract|customer|client|vin"
)
ROW_NAME = re.compile(r"|unnamed \d+|index|idx|rows?|row ?(names?|no|num|number)|n[or]?|obs|record|lfd nr")
SITE_FACT_NAME = re.compile(r"(param(eter)?|lat(itude)?|lon(g|gitude)?|elev(ation)?|altitude)( .*)?")
QUALITY_NAME = re.compile(r"(.* )?(q[acf]|qaqc|qflag|(quality|qual) (flag|code|cd))( .*)?|flags?")
SERIES_FLAG_NAME = re.compile(
    r"(.* )?(\w*flags?|flg|cd|code|qual\w*|qn|sym|symbols?|\w*status|statut|grade|approval|approved|valid\w*"
    r"|attributes|remarks?|comments?|notes?|estimated|provisional|completeness|calidad|kvalitet"
    r"|korrigert|kwaliteit|gute|freigabe\w*|expver|(value|data) state|state of( the)? (value|data))( .*)?"
    r"|state|etat|estado|stato"
)
FLAG_VALUES = _set(
    "good fair poor bad ok suspect estimated estimate provisional approved unchecked checked verified valid "
    "invalid raw missing final preliminary ice backwater complete incomplete gepruft geprueft ungepruft "
    "rohdaten"
)
TEMPERATURE_UNIT = re.compile(r"K|(deg(rees?)?[ _]?|°)?([CF]|Celsius)")
SIGNED_NAME = re.compile(r"temp|^t ?(min|max|mean|avg|air)?( |$)|return|change|anomal|diff|profit|pnl")

READ_AS_FORECASTS = "Give the runs of a model to eqrn.read_forecasts or --forecasts."
# The keys of a table of forecasts.
_WHEN = r"( ?(time|date|date ?time|hour|at|on|for))?( utc| gmt)?"
_FORECAST_KEYS = {
    "issued": re.compile(
        r"(forecast |fcst |model )?(ref(erence)?|init\w*|issued?|issuance|run|base|analysis|cycle|origin|t0)"
        + _WHEN
    ),
    "valid": re.compile(r"(forecast |fcst )?(valid(ity)?|target|verif\w*)" + _WHEN + "|value time"),
    "lead": re.compile(
        r"((forecast |fcst )?(lead ?(time)?|horizon|step)|(forecast|fcst) (period|time|(?=hour|day))"
        r"|prediction timedelta|(?=(days|hours) ahead)|fhr|fhour)"
        r" ?(in )?(d|days?|h|hrs?|hours?|min|minutes?|s|seconds?)?( ahead)?"
    ),
    "member": re.compile(
        r"((ens\w*|perturbation) ?)?(members?|number|mem|mbr)( (id|no|number|index))?"
        r"|ens(emble)?( id)?|reali[sz]ations?|trace"
    ),
    "station": re.compile(STATION_NAME.pattern + r"|(location|loc|feature|reach)( ?id)?|stations"),
}
# A column of a wide table that holds one lead: day1, rain_d1, lead_24h, +24h.
LEAD_COLUMN = re.compile(
    r"(?:(?P<name>.*?) )??(?:(?P<before>(?:lead ?)?(?:d|day|h|hr|hour|fhr)|lead(?: ?time)?|step) ?"
    r"|(?=\d+ ?[dh]))(?P<number>\d{1,4}) ?(?P<after>d|days?|h|hrs?|hours?)?"
)


def forecast_key(name: str) -> str | None:
    """Say whether a name is that of the issue time, valid time, lead, member or station of forecasts."""
    key = words(name[:100])
    return next((role for role, pattern in _FORECAST_KEYS.items() if pattern.fullmatch(key)), None)
