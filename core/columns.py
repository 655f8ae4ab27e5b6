"""Every column that premia reads: what it holds, what it is called, its rules and its storage.

To add an optional column, give it an entry here, and a migration if it is stored.
"""

from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, get_args

Kind = Literal["exposures", "claims", "totals"]
KINDS: tuple[Kind, ...] = get_args(Kind)
ValueType = Literal["id", "period", "date", "number", "count", "yes_no"]
MAX_AMOUNT = 1e13


@dataclass(frozen=True)
class Range:
    """A value outside it is quarantined under the rule COLUMN_range."""

    low: float | date
    high: float | date | Literal["today"]
    fault: str


@dataclass(frozen=True)
class Column:
    name: str
    type: ValueType
    # What insurers call it in English, French, German, Spanish, Portuguese, Italian and Dutch, best
    # first. These only ever make suggestions: a file is read by its settings alone.
    synonyms: str
    range: Range | None = None
    required: bool = False  # a file without it is refused
    may_be_blank: bool = False
    gives_span: bool = False  # it says which days a row is about: first_day and last_day
    stored: bool = True  # under its own name, unless it gives the span


_COVER_DAYS = Range(date(1900, 1, 1), date(2199, 12, 31), "is not in 1900 to 2199")
_PAST_DAYS = Range(date(1900, 1, 1), "today", "is in the future, or before 1900")
_MONEY = Range(-MAX_AMOUNT, MAX_AMOUNT, "is infinite or too large to be an amount")

_POLICY_ID = Column(
    "policy_id",
    "id",
    synonyms="""policy id, policy number, policy no, policy num, policy nb, policy ref, id pol,
        pol id, policy, contract id, contract number, contract, numéro police, no police, n police,
        num police, id police, police, numéro contrat, no contrat, n contrat, contrat,
        versicherungsscheinnummer, vsnr, policennummer, policen nr, vertragsnummer, vertrags nr,
        vertrag, número póliza, no póliza, n póliza, num póliza, póliza, número apólice, no apólice,
        n apólice, apólice, contrato, numero polizza, n polizza, polizza, contratto, polisnummer,
        polis nr, polis""",
)
_RISK_ID = Column(
    "risk_id",
    "id",
    synonyms="""risk id, vehicle id, registration, licence plate, license plate, vin,
        immatriculation, kennzeichen, fahrzeug id, matrícula, placa, targa, kenteken""",
    may_be_blank=True,
)
_PERIOD = Column(
    "period",
    "period",
    synonyms="""period, quarter, accident quarter, year quarter, période, trimestre, quartal,
        zeitraum, periodo, kwartaal, year, accident year, année, exercice, jahr, schadenjahr, año,
        ejercicio, anno, esercizio, jaar, month, mois, monat, mes, mese, maand""",
    range=_PAST_DAYS,
    gives_span=True,
)
_EXPOSURE = Column(
    "exposure",
    "number",
    synonyms="""exposure, earned exposure, expo, policy years, vehicle years, car years, exposition,
        années police, jahreseinheiten, exposición, expuestos, exposição, esposizione, veicoli anno,
        blootstelling, polisjaren, verzekerde jaren""",
    range=Range(0, 1e6, "is not between 0 and 1,000,000 years"),
)
_CLAIM_COUNT = Column(
    "claim_count",
    "count",
    synonyms="""claim count, number claims, claim nb, nb claim, nb claims, num claims, n claims,
        claims, freq, nombre sinistres, nb sinistres, sinistres, schadenanzahl, anzahl schäden,
        schäden, número siniestros, siniestros, número sinistros, sinistros, numero sinistri,
        sinistri, aantal schades, aantal schaden, aantal claims""",
    range=Range(0, 1e9, "is not between 0 and 1,000,000,000"),
)

_CURRENCY = Column(
    "currency",
    "id",
    synonyms="""currency, currency code, claim currency, ccy, ccy code, cur, curr, curr code,
        devise, code devise, monnaie, währung, waehrung, whg, moneda, divisa, moeda, valuta, munt,
        munteenheid, waluta""",
    may_be_blank=True,
    stored=False,  # amounts are stored in the book's currency
)

_OF_EXPOSURES = (
    replace(_POLICY_ID, required=True),
    _RISK_ID,
    replace(
        _PERIOD,
        synonyms=_PERIOD.synonyms
        + """, underwriting year, uw year, policy year, année souscription, exercice souscription,
            zeichnungsjahr, versicherungsjahr, año suscripción, año póliza, ano subscrição,
            ano apólice, anno sottoscrizione, anno polizza, tekenjaar, polisjaar""",
        range=None,  # cover may run into the future
    ),
    Column(
        "start_date",
        "date",
        synonyms="""start date, begin date, cover start, inception date, effective date, inception,
            valid from, start, from, date début, date effet, début, beginn, versicherungsbeginn,
            vertragsbeginn, von, fecha inicio, fecha efecto, inicio, data início, início vigência,
            data inizio, data effetto, decorrenza, inizio, ingangsdatum, begindatum, startdatum""",
        range=_COVER_DAYS,
        gives_span=True,
    ),
    Column(
        "end_date",
        "date",
        synonyms="""end date, cover end, expiry date, expiration date, expiry, valid to, end, to,
            date fin, date échéance, fin, ende, ablauf, versicherungsende, vertragsende, bis,
            fecha fin, fecha vencimiento, vencimiento, data fim, fim vigência, fim, data fine,
            data scadenza, scadenza, einddatum, vervaldatum""",
        range=_COVER_DAYS,
        gives_span=True,
    ),
    Column(
        "cancellation_date",
        "date",
        synonyms="""cancellation date, cancel date, cancelled date, date cancelled, cancelled on,
            termination date, lapse date, date résiliation, stornodatum, fecha anulación,
            fecha baja, data anulação, data cancelamento, data annullamento, royementsdatum""",
        may_be_blank=True,
        stored=False,
    ),
    _EXPOSURE,
    replace(_CLAIM_COUNT, may_be_blank=True),
    Column(
        "tariff",
        "number",
        synonyms="tariff, tarif, tarifa, tariffa, tarief",
        range=Range(1e-300, 1e300, "is not a finite number above 0"),
    ),
    Column(
        "claim_cost",
        "number",
        synonyms="""claim cost, claims cost, total claim cost, total claim amount, claim amount,
            claims amount, total incurred, charge sinistres, coût sinistres, schadenaufwand,
            coste siniestros, custo sinistros, costo sinistri, schadelast""",
        range=_MONEY,
        may_be_blank=True,
    ),
    Column(
        "charged_premium",
        "number",
        # A plain "premium" is as often that earned or written in the row's period.
        synonyms="""charged premium, premium charged, annual premium, annualised premium,
            annualized premium, prime annuelle, cotisation annuelle, jahresprämie, jahresbeitrag,
            prima anual, prémio anual, premio annuo, jaarpremie""",
        range=_MONEY,
        may_be_blank=True,
    ),
    _CURRENCY,
    Column(
        "previous_policy_id",
        "id",
        synonyms="""previous policy id, previous policy number, previous policy no, previous policy,
            prior policy id, prior policy number, prior policy no, prior policy, old policy id,
            old policy number, expiring policy number, renewal of, police précédente, vorvertrag,
            póliza anterior, apólice anterior, polizza precedente, vorig polisnummer""",
        may_be_blank=True,
    ),
)
_OF_CLAIMS = (
    replace(_POLICY_ID, may_be_blank=True),
    Column(
        "claim_id",
        "id",
        synonyms="""claim id, id claim, claim number, claim num, claim no, claim ref,
            claim reference, numéro sinistre, no sinistre, n sinistre, id sinistre, schadennummer,
            schaden nr, schadensnummer, número siniestro, no siniestro, n siniestro, expediente,
            número sinistro, no sinistro, n sinistro, id sinistro, schadenummer, schade nr,
            dossiernummer""",
        may_be_blank=True,
    ),
    Column(
        "accident_date",
        "date",
        synonyms="""accident date, date accident, loss date, date loss, occurrence date, occur date,
            acc date, incident date, claim date, date survenance, date sinistre, survenance,
            schadendatum, schadentag, schadensdatum, unfalldatum, fecha siniestro, fecha ocurrencia,
            fecha accidente, data sinistro, data ocorrência, data acidente, data accadimento,
            data avvenimento, data evento, schadedatum, ongevalsdatum, datum schade""",
        range=_PAST_DAYS,
        gives_span=True,
    ),
    _PERIOD,
    Column(
        "amount",
        "number",
        synonyms="""amount, claim amount, total incurred, net incurred, incurred, incurred amount,
            amount incurred, gross incurred, claim cost, claim charge, claim size, agg claim,
            loss amount, cost, loss, payment, montant sinistre, montant, coût sinistre, coût,
            charge, schadenaufwand, schadenhöhe, schadenbetrag, aufwand, betrag, importe siniestro,
            importe, coste, costo, monto, valor sinistro, custo, montante, valor, importo sinistro,
            importo, schadebedrag, schadelast, bedrag, claim""",
        range=_MONEY,
        may_be_blank=True,
    ),
    _RISK_ID,
    Column(
        "report_date",
        "date",
        synonyms="""report date, reported date, date reported, notification date, date notified,
            notified date, reported, date déclaration, meldedatum, fecha declaración, fecha aviso,
            data participação, data aviso, data denuncia, meldingsdatum""",
        range=_PAST_DAYS,
        may_be_blank=True,
    ),
    Column(
        "record_date",
        "date",
        synonyms="""record date, valuation date, evaluation date, extract date, snapshot date,
            as at date, as at, as of date, as of, transaction date, movement date, booking date,
            payment date, date arrêté, date situation, date mouvement, date comptable, stichtag,
            buchungsdatum, fecha corte, fecha movimiento, data referência, data movimento,
            data valutazione, peildatum, boekdatum, mutatiedatum""",
        range=_PAST_DAYS,
        may_be_blank=True,
    ),
    Column(
        "paid",
        "number",
        synonyms="""paid, paid amount, amount paid, total paid, net paid, paid to date, payments,
            réglé, règlements, montant réglé, payé, zahlungen, bezahlt, pagado, pagos, pago, pagato,
            betaald""",
        range=_MONEY,
        may_be_blank=True,
    ),
    Column(
        "outstanding",
        "number",
        synonyms="""outstanding, outstanding amount, outstanding estimate, outstanding reserve,
            case reserve, case estimate, reserve, reserve amount, reserves, provision, rückstellung,
            reserva, pendiente, provisão, riserva, riservato, voorziening""",
        range=_MONEY,
        may_be_blank=True,
    ),
    Column(
        "claim_type",
        "id",
        synonyms="""claim type, type claim, loss type, type loss, claim kind, claim category,
            claim nature, nature claim, nature loss, damage type, head damage, type sinistre,
            nature sinistre, schadenart, schadensart, schadentyp, tipo siniestro, tipo daño,
            tipo sinistro, natureza sinistro, tipo danno, schadesoort, soort schade""",
        may_be_blank=True,
    ),
    Column(
        "at_fault",
        "yes_no",
        synonyms="""at fault, is at fault, insured at fault, driver at fault, at fault flag, fault,
            fault flag, fault indicator, liable, responsible, responsable, responsabilité,
            taux responsabilité, schuld, verschulden, haftungsquote, culpa, culpable, colpa,
            responsabilidad, responsabilidade, responsabilità, aansprakelijk""",
        may_be_blank=True,
    ),
    _CURRENCY,
)
_OF_TOTALS = (
    _PERIOD,
    replace(_CLAIM_COUNT, required=True),
    replace(
        _EXPOSURE,
        range=Range(0, 1e10, "is not between 0 and 10,000,000,000 years"),
        may_be_blank=True,
    ),
)

COLUMNS: dict[Kind, dict[str, Column]] = {
    kind: {column.name: column for column in columns}
    for kind, columns in zip(KINDS, (_OF_EXPOSURES, _OF_CLAIMS, _OF_TOTALS), strict=True)
}
EVERY_COLUMN = {name: column for columns in COLUMNS.values() for name, column in columns.items()}
MONEY = tuple(name for name, column in EVERY_COLUMN.items() if column.range is _MONEY)


def names_of(*types: ValueType) -> tuple[str, ...]:
    return tuple(name for name, column in EVERY_COLUMN.items() if column.type in types)
