"""The presets that join several files: how each finds its files, and reads them."""

from pipelines.ingest.presets import cdisc, faers, openfda, vaers

FINDERS = {
    "sdtm": cdisc.pieces,
    "vaers": vaers.pieces,
    "faers": faers.pieces,
    "openfda": openfda.pieces,
}
READERS = {"sdtm": cdisc.read, "vaers": vaers.read, "faers": faers.read, "openfda": openfda.read}
