"""SAS transport (XPT) and sas7bdat files, through pyreadstat."""

import re
from typing import IO, Any

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.formats.archives import Member
from pipelines.ingest.formats.encodings import WESTERN
from pipelines.ingest.formats.raw_table import RawTable, Request, numbered, pick
from pipelines.warnings import Notice

_CARD = 80
_HEADER = re.compile(rb"HEADER RECORD\*{7}(MEMBER|MEMBV8|OBS   |OBSV8 )  HEADER RECORD!{7}")


def read_sas(member: Member, request: Request, transport: bool) -> RawTable:
    import pyreadstat

    reader: Any = pyreadstat.read_xport if transport else pyreadstat.read_sas7bdat

    def read(stream: IO[bytes], encoding: str | None) -> tuple[Any, pl.DataFrame]:
        stream.seek(0)
        _, about = reader(stream, metadataonly=True, encoding=encoding, output_format="dict")
        header = about.column_names
        picked = {name: header[at] for name, at in pick(member.name, header, request).items()}
        stream.seek(0)
        frame, _ = reader(
            stream, usecols=list(picked.values()), encoding=encoding, output_format="polars"
        )
        return about, pl.DataFrame({name: frame[column] for name, column in picked.items()})

    encoding, notices = request.encoding, []
    with member.seekable() as stream:
        try:
            about, cells = read(stream, encoding)
        except (UnicodeDecodeError, pyreadstat.ReadstatError):
            if encoding:
                raise
            encoding = WESTERN
            about, cells = read(stream, encoding)
            text = (
                f"{member.name} is not UTF-8, so it was read as Western European ({WESTERN}). "
                "If it is in another code page, set `encoding`."
            )
            notices.append(Notice("encoding-guessed", "data", text))
        if transport:
            _check_whole(member.name, stream, sum(about.variable_storage_width.values()))
    understood = {
        "format": "SAS XPT" if transport else "SAS sas7bdat",
        "encoding": (encoding or about.file_encoding or "utf-8").lower(),
    }
    return RawTable(
        member.name,
        tuple(about.column_names),
        cells,
        numbered(cells.height),
        understood,
        notices=tuple(notices),
        sas_days=True,
    )


def _check_whole(file: str, stream: IO[bytes], width: int) -> None:
    """A transport file states no row count, and the reader stops quietly where it is cut."""
    stream.seek(0)
    size, starts, data_sets = 0, 0, 0
    while chunk := stream.read(_CARD * 2**16):
        for header in _HEADER.finditer(chunk):
            if header[1].startswith(b"OBS"):
                starts = size + header.start() + _CARD
            else:
                data_sets += 1
        size += len(chunk)
    if data_sets > 1:
        raise InputError(f"{file} holds {data_sets} data sets. Export each to a file of its own.")
    stream.seek(size - (size - starts) % max(width, 1))
    if not starts or size % _CARD or stream.read().strip(b" \0"):
        raise InputError(f"{file} is cut short: it ends within a row. Export or copy it again.")
