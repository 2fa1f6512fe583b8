"""What the words in an export say about its values, in the main European languages.

Patterns match `wording.words`: lower case, with no accents. A dot stands for a letter that a wrong code page
may have changed. Numbers such as 1.8.0 are OBIS codes, and E1 and B1 are Australian register names.
"""

import re

from gridsettle.files.wording import any_of, words

# Energy through the meter, in words that can mean nothing else.
_IMPORT = any_of(r"""
    \bimport(?![eo]\b) from\sgrid \bdelivered\b purchased offtake bezug bezogen entnahme afname soutir prelev
    prelie pob.r pobran odb.r uttag verkosta \bosto vetelez vorgust prejem ^ae\sk?wh \be[1-9]\b
    (?<!terug[\s-])\b(?:levering|geleverd) \binflow\b \b(?:bought|k.?opt)\b
    \b1\.(?:[589]|29)\.\d (?<![\w+])(?:[ap]\+|\+[ap])(?![\w+])
""")
_EXPORT = any_of(r"""
    \bexport eksport to\sgrid \breceived\b \breturned\b feed.?in fed\sin surplus einspei eingespeist
    .berschuss r.cklieferung inje[ck] inyec terug vertid exceden imm[ei]ss oddan dod.vk inn?mat verkkoon
    myynti \bantto betapl vorku oddaja ^as\sk?wh \bb[1-9]\b \boutflow\b \b(?:sold|sald|solgt)\b
    \b2\.(?:[589]|29)\.\d
    (?<![\w-])(?:[ap]-|-[ap])(?![\w-])
""")
# A grid operator says these of the same two directions. An inverter says them of what is behind the meter.
_CONSUMPTION = any_of(r"""
    cons[uo]m usage \bused\b controlled\sload verbrauch verbruik forbru[kg] f.rbrukning anvandning kulutus
    zu.ycie spot.eb fogyaszt tarbimine paterin suvartoj poraba potro.nja \bcons\b
""")
_PRODUCTION = any_of(r"""
    produ(?:ct[ie]|c[ace]|k[cts]|z) prodott genera(?!l) geracao erzeug opwek tuotan v.rob tootmine termeles
    \bsolar\b \bpv\b \bprod\b
""")
EITHER_FLOW = any_of("lieferung")
"""Delivery, which some operators say of import and others of export."""
NAMES_THE_FLOW = any_of("richtung direction richting")
# In a title, "export" and "generated" by themselves most often speak of the file.
_OF_ENERGY = any_of(r"(?:active|energy|grid|direction:?)\s(?:ex|im)port ^(?:ex|im)port(?:\s\W?k?wh\W?)?$")
_OF_THE_FILE = any_of(r"\w*(?:exp|eksp|imp)ort\w* generated genera\w+\s(?:on|at|le|el|il)\b \b[eb]\d\b")

_OTHER_FLOWS = r"""
    rea[ck]t reattiv blind bierna jalov indu[ck]?t [ck]apa[cz]it \bk?va(?:r|h|rh)?\b \b[3-8]\.(?:[589]|29)\.\d
    \b[qk][1-4]\b \bga[sz]\b \bwater\b \bm3\b \btherms?\b piek
"""
_OTHER_FIGURES = r"""
    volt spannung tension \bamp current\b \bhz\b temp(?:e|\b) weather co2 carbon factor % \bsoc\b
    \bma[xk]s?(?:im\w*)?\b (?<!\d[\s-])\bmin(?:im\w*)?\b \bcost kost \bcout \bpri[cxjs] preis precio prezzo
    \bcena hinta betrag montant \bcharges?\b unit\srate [€$£] \b(?:eur|usd|gbp|chf|sek|nok|dkk|pln|czk)\b
"""
OTHER_FLOW = any_of(_OTHER_FLOWS)
NOT_ENERGY = any_of(_OTHER_FLOWS + _OTHER_FIGURES)
VALUE = any_of("val[ueo] wert waarde volum maara menge quantit wartosc hodnota")
NET = any_of(r"\bnet(?:to)?\b saldo")
SHARE = any_of(r"""
    \brest eigen self auto.?cons gemeinschaft communit shared anteil (?<!przed\s)\bz?bilans ersatz batter
""")
"""Parts of the whole that a sharing scheme or an inverter works out."""
TARIFF_PART = any_of(r"""
    \b(?:[tfpl]\s?[1-6]|[eb][1-9]|ht|nt|vt|hp|hc|day|night|tag|nacht|dag|nuit|jour|dal|norma+l|hoog|laag)\b
    \b(?:high|low|shoulder|general)\b (?:(?:super|off|mid|on)[\s-]?)*peak controlled (?:hoch|nieder)tarif
    tari\w+\s?[1-6] pleines creuses \.[89]\.[1-9] \([abc]\) phase\s?[abc1-3]
""")
WHOLE = any_of(r"tota+l gesamt \bsum yhteensa razem celkem \.[89]\.0")
RUNNING_TOTAL = any_of(r"""
    [ck]umul register\s?read
    \bindex\b z.e?hlerst meterstand \bstand\b m.[lt]\w*st.(?:ll|nd) mittarilukema stan\slicz
""")
IDENTITY = any_of(r"""
    \b(?:id|ean|nmi|mpan|mprn|cups|pod|prm|pdl|ppe|icp|esiid|nr)\b identif n[ou]m[bm]?er serial
    account customer \b(?:member|meter|z.e?hler|compteur|contador)\b(?!\s?(?:type|read|val|data))
    metering\spoint z.e?hlpunkt m.[lt]e?punkt tunnus anlage
""")

STATUS = any_of(r"""
    stat(?:us|ut|o)\b \betat\b vraisembl
    [qk][uvw]alit calidad laatu estado estim metodo flag valid \bnotes?\b messwert:
""")
MISSING = any_of(r"""
    missing no\sdata invalid fehl kein(?:e\sdaten|\swert) ung.ltig geen\sgegevens ontbre manquan mangl saknas
    puuttu brak \bei\s\w*tieto pas\sde\sdonn sin\sdatos sem\sdados nessun\sdato
""")
NO_FLOW = any_of(r"no\s(?:consumption|usage) geen\sverbruik kein\sverbrauch (?:pas\sde|aucune)\sconsommation")
SUBSTITUTE = any_of(r"stim[ae] substit ^e(?:st)?$ ^l[23]$ ersatz gesch.t sch.tz beregn arvio szacow")

_UNITS = {
    "kWh": any_of(r"kwh \bk\swh kilo\s?watt.?(?:hour|stund|heure)"),
    "MWh": any_of(r"\bmwh\b"),
    "Wh": any_of(r"\bwh\b watt.?(?:hour|stund|heure)"),
    "kW": any_of(r"\bkw\b kilowatt"),
    "MW": any_of(r"\bmw\b"),
    "W": any_of(r"[(\[]w[)\]] (?:^|\s)w$ \bwatts?\b"),
}
_FLOW_PAIRS = (
    {"import": _IMPORT, "export": _EXPORT},
    {"consumption": _CONSUMPTION, "production": _PRODUCTION},
)


def gist(heading: str) -> str:
    """A heading's words, less the owner's own name for the meter, and less the unit of other rows."""
    text = re.sub(r"wh ?/ ?k?varh?", "wh", words(heading))
    named = re.fullmatch(r".* - [a-z]*\d{8}.* - (.*)", text)  # "Max's flat - AT0012345678 - Verbrauch [kWh]"
    return named[1] if named and flow_in(named[1]) else text


def unit_in(text: str) -> str | None:
    return next((unit for unit, pattern in _UNITS.items() if pattern.search(text)), None)


def flow_in(*texts: str) -> str | None:
    """`import` or `export`; the looser `consumption` or `production`; or None for neither or both."""
    for pair in _FLOW_PAIRS:
        found = [name for name, pattern in pair.items() if any(map(pattern.search, texts))]
        if found:
            return found[0] if len(found) == 1 else None
    return None


def title_flow(cells: list[str]) -> str | None:
    return flow_in(*(cell if _OF_ENERGY.search(cell) else re.sub(_OF_THE_FILE, "", cell) for cell in cells))
