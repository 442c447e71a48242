"""The words that head the columns of meter exports, in the languages that utilities use.

Words are folded: lower case, without accents. `*` stands for any letters.
"""

import re
from functools import lru_cache

from flexedge.files.tables.cells import folded

_OBIS = re.compile(r"(?<![\d.])(\d\d?)[._](8|7|29|5|9)[._](\d)(?!\d)")
_SIGNED = re.compile(r"(?<![a-z0-9])(?:[ap]([-+])|([-+])[ap])(?![a-z0-9])")
_DIRECTIONS = {"1": "import", "2": "export", "15": "consumption", "16": "net"}


@lru_cache(maxsize=4096)
def words_of(label: str) -> tuple[str, ...]:
    """The folded words of a label, with OBIS codes and A+ and A- spelt out."""
    text = re.sub(
        r"(?<=[a-z]{2})(?=[A-Z][a-z]|[kKM]Wh?\b)|(?<=[a-z]{3})(?=Wh?\b)", " ", label[:300]
    )
    text = _OBIS.sub(
        lambda m: f" {_DIRECTIONS.get(m[1], 'reactive')} {f't{m[3]}' * (m[3] != '0')} ",
        folded(text),
    )
    text = _SIGNED.sub(lambda m: " import " if "+" in m[0] else " export ", text)
    return tuple(re.findall(r"[^\W_]+|[%€$£°]", re.sub(r"(?<=[a-z]{3})(?=\d)", " ", text)))


class Words:
    """A set of words and phrases; `label in words` tells whether the label uses one."""

    def __init__(self, listed: str) -> None:
        choices = "|".join(listed.replace("*", r"\w*").split()).replace("_", " ")
        self._pattern = re.compile(rf"(?<!\S)(?:{choices})(?!\S)")

    def __contains__(self, label: str) -> bool:
        return bool(self._pattern.search(" ".join(words_of(label))))

    def make_up(self, label: str) -> bool:
        return label in self and not self.removed_from(label).strip()

    def removed_from(self, label: str) -> str:
        return self._pattern.sub(" ", " ".join(words_of(label)))


TIME = Words(
    "time times timestamp* datetime date* day ts epoch unix* utc stamp last_changed last_updated "
    "hour hr he period* interval* start* end from to *zeit* *datum* tag stunde uhr *tijd* dag uur "
    "horodat* heure jour fecha hora* dia data ora giorno orario tid tidpunkt dato aika* czas "
    "godzina cas ido* дата время *日時* *時刻* *时间* *日期*"
)
START = Words(
    "start* begin* from von ab van vanaf debut desde inicio inizio dal dalle od fra fran alku* "
    "начало *開始* *开始*"
)
END = Words(
    "end ends ending ende enddat* endtime enduhr* endzeit* he to until till bis tot eind* fin fim "
    "fine hasta ate alle do til slut* loppu* конец *終了* *结束*"
)
DURATION = Words(
    "duration length interval* resolution messintervall dauer duur duree pas durata duracion"
)
ON_CHANGE = Words("last_changed last_updated last_reported")

IMPORT = Words(
    "import imports imported importe importa* offtake delivered delivery purchased bought grid "
    "forward fwd *bezug* bezogen* afname levering* geleverd* inkoop soutir* prelev* achat "
    "comprad* pobor* pobran* odber* kop kopt kjop* uttag osto vetelez* импорт *買電*"
)
CONSUMPTION = Words(
    "consum* consom* conso usage use used load demand *verbrauch* *verbruik* forbruk* forbrug* "
    "*forbrukning* kulutus zuzycie spotreba fogyaszt* tarbimine потреблен* расход *使用量* *用电* "
    "*사용량*"
)
#: What is left to bill after a share from elsewhere, and so only a part of what the meter drew.
RESIDUAL = Words("rest rest(?:netz|bezug|strom|menge|verbr)* residu* remaining restant* allo*")
NET = Words("net netto nette neto saldo balance")
#: Energy that leaves the building or is made in it.
EXPORT = Words(
    "export exports exported exporta* exporte* eksport* inject* injec* inyec* iniez* immess* "
    "immission* return* ret received reverse rev sold surplus feed_in feedin to_grid *einspeis* "
    "eingespeist* *lieferung abgabe uberschuss* terug* *teruglever* vertid* exced* oddan* dodav* "
    "inmat* innmat* salg myynti betapl* экспорт *売電* generat* generac* produc* produk* produz* "
    "prod produit* solar pv yield erzeug* *ertrag* opwek* opgewekt* zon zonne* vyrob* tuotanto "
    "*発電* *发电*"
)
#: Not the active electricity that the building draws, whatever the unit.
OTHER = Words(
    "reactiv* reattiv* reaktiv* reactief blind* inducti* induti* capaciti* apparent* aparent* "
    "schein* aprt factor pf cos cost* *kosten* price* *preis* prijs* prix precio* prezzo cout* "
    r"amount_due bedrag betrag cena pris € \$ £ eur usd gbp cents co2 carbon emission* battery "
    "batter* soc stored charge charges charged discharg* self autocons* eigen* forecast*"
)
MEDIUM = Words(
    "gas gaz gaas kaasu plyn gas(?:verb|meter|zahl)* aardgas erdgas water* wasser* eau agua acqua "
    "steam heat warmte* *warme thermal natural_gas"
)
EXTREME = Words(r"max maxim* (?<!\d_)min minim* peak_demand")
#: Not a load, unless it has the unit of one.
NO_QUANTITY = Words(
    "volt* spannung spanning tension* current amp amps frequen* temp temperat* humidity weather "
    "status state_class quality flag* id ean mpan mprn cups nmi pod prm serial number nummer "
    "*nummer no nr code account rate year month week weekday unnamed table"
)
ENERGY = Words(
    "energ* *energie* electricity elektricit* electricit* strom stroom usage consum* consom* "
    "*verbrauch* *verbruik* forbru* *forbrukning* kulutus zuzycie spotreba volum* *menge "
    "*levering* import* *bezug* afname offtake"
)
POWER = Words(
    "power demand load *leistung* *vermogen puissance potencia potenza effekt teho moc vykon "
    "мощность"
)
VALUE = Words(
    "value* state reading quantity amount *wert waarde valeur valor valore varde verdi vaerdi "
    "maara hodnota wartosc"
)
REGISTER = Words(
    "cumul* kumul* acumul* accumul* counter index lifetime totalizer *stand *standen "
    "meter_reading register_reading today daily"
)
PER_INTERVAL = Words("delta")

#: The parts of one supply, to be added up.
TARIFF = Words(
    "[tfp][1-6] tariff* tarif* *tarif *tarief tarief* rate ht nt vt hp hc hchp hchc peak offpeak "
    "off on mid shoulder super day night low high normal* controlled dag nacht dal piek laag hoog "
    "tag jour nuit pleines creuses punta llano valle ponta cheias vazio fascia"
)
PHASE = Words("l[123] [abc] phase* fase* ph[123abc]")
NUMBERED_DEVICE = Words(r"(?:meter|sensor|channel|device|block|zahler|building)_\d+")
MAIN = Words("main mains site building whole haupt* hoofd*")
TOTAL = Words(
    "total totals totaal totale totalt gesamt* sum summe summa som somme suma subtotal razem "
    "celkem yhteensa итого всего 合計 合计"
)

UNIT = Words(
    "unit units uom einheit *einheit eenheid unite unidad* unita enhet enhed yksikko jednotka "
    "jednostka"
)
#: Columns that identify the meter or sensor of a row.
IDENTITY = Words(
    "entity* sensor* meter device channel register topic field measurement series tag point "
    "statistic* obis* ean mpan mprn cups nmi pod prm serial zahler* zahlpunkt* compteur kanal"
)
REMARK = Words(
    "status state quality qualit* valid* *status estado estimat* flag* note* comment* remark* "
    "description omschrijving bemerkung* address adres* customer event* method* metodo ersatzwert"
)
STATUS = Words(
    "*status *quality qualit* kwaliteit calidad flag* reliab* valid* estado stato etat statut "
    "error errors err fault fehler"
)
#: What a status says of a value. An estimate, an alarm or an override leaves it usable.
GOOD = Words(
    "ok good reliable valid gultig geldig valide valid[oa] available online connected normal "
    "actual measured real reel* gemessen gemeten"
)
#: The state of a machine, which says nothing of a reading.
RUNNING = Words("on off running stopped ein aus aan uit marche arret")
BAD = Words(
    "down stale fault faulty disabled null offline unreliable bad invalid* error errors err fail* "
    "missing unavailable disconnected timeout lost out_of_service ungultig fehler* fehlend* fehlt "
    "gestort* storung ausfall* ongeldig storing fout ontbre* manquant* absent* erreur defaut "
    "indisponible errore errato mancant* guasto fallo falha erro ausente ogiltig saknas ugyldig "
    "mangler puuttu* brak blad"
)
NOT = Words("no not non false nicht kein keine nein niet geen nee pas sans sin nao ikke")
NO_DATA = Words(
    "(?:no|keine?|geen|pas_de|sin|sem|nessun)_(?:data|value|reading|sensor|response|comm*|daten|werte?|"
    "gegevens|waarde|donnees?|valeur|dat[oi]s?|dados) nodata"
)
TEMPERATURE = Words("*temp* deg* grad* oat dew* bulb set_?point outside outdoor indoor air")
ZONE = Words("timezone time_zone tz zeitzone")
_SUMMARY = Words("grand average mean avg max maximum min minimum")


def is_total(cell: str) -> bool:
    """Whether the cell labels a summary row, such as a total or an average."""
    return bool(words_of(cell)) and not _SUMMARY.removed_from(TOTAL.removed_from(cell)).strip()
