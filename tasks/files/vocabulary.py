"""What insurers call each column in English, French, German, Spanish, Portuguese, Italian, Dutch.

These names only ever make suggestions. A file is read by its settings alone.
"""

import re
from collections.abc import Sequence
from difflib import get_close_matches

from ...core.settings import Settings
from ...core.sources import Kind
from .cells import fold, words

# Best first. Spaces, accents, case and the small words below do not matter.
_NAMES = {
    "policy_id": """policy id, policy number, policy no, policy num, policy nb, policy ref, id pol,
        pol id, policy, contract id, contract number, contract, numéro police, no police,
        n police, num police, id police, police, numéro contrat, no contrat, n contrat, contrat,
        versicherungsscheinnummer, vsnr, policennummer, policen nr, vertragsnummer, vertrags nr,
        vertrag, número póliza, no póliza, n póliza, num póliza, póliza, número apólice,
        no apólice, n apólice, apólice, contrato, numero polizza, n polizza, polizza, contratto,
        polisnummer, polis nr, polis""",
    "risk_id": """risk id, vehicle id, registration, licence plate, license plate, vin,
        immatriculation, kennzeichen, fahrzeug id, matrícula, placa, targa, kenteken""",
    "claim_id": """claim id, id claim, claim number, claim num, claim no, claim ref,
        claim reference, numéro sinistre, no sinistre, n sinistre, id sinistre, schadennummer,
        schaden nr, schadensnummer, número siniestro, no siniestro, n siniestro, expediente,
        número sinistro, no sinistro, n sinistro, id sinistro, schadenummer, schade nr,
        dossiernummer""",
    "accident_date": """accident date, date accident, loss date, date loss, occurrence date,
        occur date, acc date, incident date, claim date, date survenance, date sinistre, survenance,
        schadendatum, schadentag, schadensdatum, unfalldatum, fecha siniestro, fecha ocurrencia,
        fecha accidente, data sinistro, data ocorrência, data acidente, data accadimento,
        data avvenimento, data evento, schadedatum, ongevalsdatum, datum schade""",
    "start_date": """start date, begin date, cover start, inception date, effective date, inception,
        valid from, start, from, date début, date effet, début, beginn, versicherungsbeginn,
        vertragsbeginn, von, fecha inicio, fecha efecto, inicio, data início, início vigência,
        data inizio, data effetto, decorrenza, inizio, ingangsdatum, begindatum, startdatum""",
    "end_date": """end date, cover end, expiry date, expiration date, expiry, valid to, end, to,
        date fin, date échéance, fin, ende, ablauf, versicherungsende, vertragsende, bis, fecha fin,
        fecha vencimiento, vencimiento, data fim, fim vigência, fim, data fine, data scadenza,
        scadenza, einddatum, vervaldatum""",
    "period": """period, quarter, accident quarter, year quarter, période, trimestre, quartal,
        zeitraum, periodo, kwartaal, year, accident year, année, exercice, jahr, schadenjahr, año,
        ejercicio, anno, esercizio, jaar, month, mois, monat, mes, mese, maand""",
    "exposure": """exposure, earned exposure, expo, policy years, vehicle years, car years,
        exposition, années police, jahreseinheiten, exposición, expuestos, exposição, esposizione,
        veicoli anno, blootstelling, polisjaren, verzekerde jaren""",
    "claim_count": """claim count, number claims, claim nb, nb claim, nb claims, num claims,
        n claims, claims, freq, nombre sinistres, nb sinistres, sinistres, schadenanzahl,
        anzahl schäden, schäden, número siniestros, siniestros, número sinistros, sinistros,
        numero sinistri, sinistri, aantal schades, aantal schaden, aantal claims""",
    "amount": """amount, claim amount, total incurred, net incurred, incurred, claim cost,
        claim charge, claim size, agg claim, loss amount,
        cost, loss, payment, paid, montant sinistre, montant,
        coût sinistre, coût, charge, schadenaufwand, schadenhöhe, schadenbetrag, aufwand, betrag,
        importe siniestro, importe, coste, costo, monto, valor sinistro, custo, montante, valor,
        importo sinistro, importo, schadebedrag, schadelast, bedrag""",
    "tariff": "tariff, tarif, tarifa, tariffa, tarief",
}
_SMALL = {"of", "de", "du", "d", "la", "del", "do", "da", "di", "der", "van"}
_UNIT = re.compile(r"[(\[].*|\b(?:in |en )?(?:eur|euros?|gbp|usd|chf)$", re.IGNORECASE)
_KNOWN = {name: [fold(word) for word in text.split(",")] for name, text in _NAMES.items()}
_MARKERS = ("incurred", "amount", "exposure")

ALL_NAMES = frozenset(word for known in _KNOWN.values() for word in known)


def guess_columns(header: Sequence[str], kind: Kind) -> dict[str, str]:
    """premia's name to the header that probably holds it."""
    cores = {name: _core(name) for name in header if fold(name)}
    guesses: dict[str, str] = {}
    for finder in (_known, _similar):
        for name in Settings().source(kind).COLUMNS:
            free = {text: core for text, core in cores.items() if text not in guesses.values()}
            if name not in guesses and (found := finder(name, free)):
                guesses[name] = found
    return guesses


def _core(header: str) -> str:
    return "".join(word for word in words(_UNIT.sub("", header)) if word not in _SMALL)


def _known(name: str, cores: dict[str, str]) -> str | None:
    return next((text for word in _KNOWN[name] for text in cores if cores[text] == word), None)


def _similar(name: str, cores: dict[str, str]) -> str | None:
    """A misspelling, or a longer name around a telling word."""
    for text, core in cores.items():
        marked = any(word in _MARKERS and word in _KNOWN[name] for word in words(text))
        if core not in ALL_NAMES and (marked or get_close_matches(core, [fold(name)], cutoff=0.85)):
            return text
    return None
