"""What the words of a heading or a cell suggest.

No list of words is complete, so a word that is missing here never makes a column harmless: it
leaves the decision to the column's content, or to the user.
"""

import re
import unicodedata
from enum import Enum

from mcstudy.data.cells import plain


def words(text: str) -> str:
    """Lower-case words with no accents, between single spaces: "AgeAt_entrée2" has four."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain(text[:300]))
    letters = unicodedata.normalize("NFKD", text.casefold())
    bare = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))
    return " ".join(re.findall(r"[^\W\d_]+|\d+|#", bare))


# What may follow the word that a heading is about: a unit, a number, or a word such as "code".
_TRAILING = re.compile(r"( ([a-mo-z]\w?|\d+|#|no|nr|number|code|type|name|level|years|yrs|mpa))+$")


class Words:
    """Whole words. A star stands for any letters, and an underscore for a space or none."""

    def __init__(self, *lists: str) -> None:
        choices = "|".join(" ".join(lists).split()).replace("*", r"\w*").replace("_", " ?")
        self._pattern = re.compile(rf"(?<!\S)({choices})(?!\S)")

    def __contains__(self, text: str) -> bool:
        return bool(self._pattern.search(words(text)))

    def head(self, heading: str) -> bool:
        """Whether one is what the heading is about: "batch" in "Batch no.", not in "batch size"."""
        name = words(re.split(r"[(\[]", heading, maxsplit=1)[0])
        return any(n.rpartition(" ")[2] in self for n in (name, _TRAILING.sub("", name)))

    def begin(self, text: str) -> bool:
        return bool(self._pattern.match(words(text)))


_FAILED = """
    fail failed fails failure failures dead death deaths died deceased event events observed
    uncensored exact broke broken fractured ruptured relapse relapsed recurrence recurred
    ausfall ausgefallen defekt tot verstorben panne defaillance defaillant deces decede mort
    fallo falla fallado muerto falha falhou obito guasto morto отказ умер 故障 失效 死亡 خراب خرابی
"""
_CENSORED = """
    cens censor censored censoring cnsr alive living survived survivor survivors surviving
    suspended suspension suspensions susp running run_out run_outs withdrawn unfailed unbroken
    intact working operating operational functioning in_service event_free
    zensiert uberlebt ueberlebt lebt intakt lauft durchlaufer censure vivant survivant
    censurado censura vivo suspendido suspenso funcionando censurato sospeso жив 删失 存活 سانسور
"""
FAILED, CENSORED = Words(_FAILED), Words(_CENSORED)
# In a remark, these may say that the unit did not fail.
UNFAILED = Words(
    _CENSORED,
    "cens* zensier* surviv* suspen* withdr* ongoing lost_to still_ok still_good terminated",
    "removed_at removed_from removed_before removed_early removed_for removed_ok discontinued",
    "end_of_test test_end* test_stop* stopped_at",
    "no_fail* not_fail* without_fail* never_fail* kein_ausfall in_betrieb en_service en_marche",
)
# Under a heading with one of these, 1 means censored to some authors and failed to others.
NEGATIVE = Words(
    _CENSORED,
    "cens* iscensored rightcensored zensi* c ok okay",
    "susp* *alive* surviv* sobreviv* withdr* remov* lost *running",
    "good pass passed success* healthy active live works up fine sound free still ongoing in_use",
    "operat* function* funktion* betrieb right stopped truncated incomplete open io",
    "revers* invert* inverse",
)
NEGATION = Words("no not non never without kein keine nicht sans pas sin nao sem nem нет не")
_LEFT = Words("left_cens* links_zens* gauche izquierda esquerda before below")
_INTERVAL = Words("interval_cens* intervall_zens*")
_FILLERS = Words("still right unit item part patient is was has occurred test")
_PHRASES = ("run out", "in service", "still in service")

# Headings that suggest a role.
STATUS = Words(
    "*mode *modes cause* reason* result* outcome* condition disposition fate state *status*",
    "*ursache *grund ausfall* ergebnis zustand befund etat resultat motif causa motivo modo estado",
    _FAILED,
    _CENSORED,
)
OTHER_CENSORING = Words("left* interval* *trunc* lod loq non_detect* below* found before already")
INSPECTION = Words("inspect* inspek* exam* checked_at failed_by failed_before already")
ENTRY = Words(
    "entry* entered enter enrol* *trunc* delay* start* tstart begin* onset t_0 time_0 age_in",
    "initial first baseline recruit* prior burn_in since eintritt* einstieg* entree debut entrada",
    "inicio ingreso ingresso",
)
LOWER = Words("lower low lo left l from after last* prev* min von unter* desde inf")
UPPER = Words("upper high hi right r to until before next found max bis ober* hasta sup stop end")
COUNT = Words(
    "count counts cnt *freq* qty quant* n num number units items pieces pcs cases multiplicity",
    "no_of nr_of repeats copies tally amount",
    "*anzahl* menge *stuck* *stueck* *haufigkeit nombre effectif*",
    "cantidad frecuencia aantal antal liczba количество 数量 تعداد",
)
WEIGHT = Words("*weight* w wt wts *wgt* ipw iptw ipcw *gewicht* poids ponder* peso expansion")
MASS = Words("kg g mg lb lbs oz t ton* body birth mass loss gain dry wet net gross molecular")
REMOVED = Words(_CENSORED, "remov* withdr* surviv* lost dropout* risk remaining tested inspected")

# Headings of columns that describe a unit, and leave the meaning of its time alone.
IDENTIFIER = Words(
    "id uid pid patid ident* serial* sn s_n no nr #",
    "index idx obs row key tag label name ref* unnamed unit item",
    "specimen sample subject patient case part device asset machine record rownames *nummer numero",
)
COMMENT = Words(
    "comment* note notes remark* memo description info text observation observations",
    "bemerkung* kommentar* anmerkung*",
    "notiz* remarque* comentario* observac* nota notas примечание 备注 توضیحات",
)
COVARIATE = Words(
    "age sex gender group grp arm treat* trt rx drug dose stage grade site cent* clinic hospital",
    "batch lot supplier vendor manufacturer make model design material plant line rig station",
    "operator technician tester inspector lab location region country city colo* side position",
    "temp* kelvin celsius volt* kv stress load pressure humidity speed rpm current year score",
    "alter geschlecht gruppe charge standort hersteller prufer groupe grupo lote sexo edad",
)

TOTAL = Words(
    "total* grand_total sub_total sum sums summe gesamt* insgesamt zwischensumme somme suma soma",
    "somma totaal summa razem toplam итого всего сумма 合计 总计 合計 جمع مجموع σ",
)
STATISTIC = Words(
    "mean average avg median std* sd standard_dev* var variance min minimum max maximum count n",
    "mtbf mttf mittel* durchschnitt moyenne media promedio среднее 平均 میانگین",
)


class Meaning(Enum):
    FAILED = "failure"
    CENSORED = "censored"
    LEFT = "left-censored"
    INTERVAL = "interval-censored"


def meaning(text: str) -> Meaning | None:
    """What a label such as "not failed" says of a unit; None unless that is plain."""
    if text in _INTERVAL or words(text) == "interval":
        return Meaning.INTERVAL
    if text in _LEFT:
        return Meaning.LEFT if text in CENSORED and text not in NEGATION else None
    failed, censored = text in FAILED, text in CENSORED
    if text in NEGATION:
        # "Not running" and "not observed" are left to the user.
        plainly = failed and not censored and len(words(text).split()) == 2
        return Meaning.CENSORED if plainly and "observed" not in words(text) else None
    known = [word in FAILED or word in CENSORED or word in _FILLERS for word in words(text).split()]
    if failed == censored or not (all(known) or words(text) in _PHRASES):
        return None
    return Meaning.FAILED if failed else Meaning.CENSORED
