"""What kind of file some bytes are. The content decides, since names are often wrong."""

import io
import re
import zipfile
from enum import StrEnum

from stpde.io.text import marked_encoding


class Kind(StrEnum):
    """Those that can be read, as messages name them."""

    TEXT = "text"
    JSON = "JSON"
    KML = "KML"
    WORKBOOK = "an xlsx workbook"
    PARQUET = "a Parquet file"
    NETCDF = "a NetCDF file"
    SHAPEFILE = "a shapefile"
    GEOPACKAGE = "a GeoPackage"
    FLATGEOBUF = "a FlatGeobuf file"
    GEODATABASE = "a file geodatabase"
    ZIP = "a zip archive"
    TAR = "a tar archive"
    GZIP = "a gzip file"
    BZIP2 = "a bzip2 file"
    XZ = "an xz file"


TIFF = "a TIFF raster"
SIGNATURES = {
    rb"PAR1": Kind.PARQUET,
    rb"CDF[\x01\x02\x05]|\x89HDF": Kind.NETCDF,
    rb"\0\0\x27\x0a": Kind.SHAPEFILE,
    rb"SQLite format 3\0": Kind.GEOPACKAGE,
    rb"fgb.fgb.{4}\0": Kind.FLATGEOBUF,
    rb".{257}ustar(\x0000|  \0)": Kind.TAR,
    rb"\x1f\x8b": Kind.GZIP,
    rb"BZh\d(1AY&SY|\x17rE8P)": Kind.BZIP2,
    rb"\xfd7zXZ": Kind.XZ,
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or encrypted Office file",
    rb"%PDF-": "a PDF document",
    rb"II[*+]\0|MM\0[*+]": TIFF,
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"RD[XA][23]\n|X\n\0\0\0": "a file of R objects",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": "a Stata file",
    rb"\$FL[23]@": "an SPSS file",
    rb"\0{12}\xc2\xea\x81\x60": "a SAS file",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"ARROW1\0|FEA1": "a Feather file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x04\x05]\x95": "a Python pickle",
    rb"GRIB...[\x01\x02]": "a GRIB file",
    rb"\x0e\x03\x13\x01": "an HDF4 file",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access database",
    rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f]...\0": "a dBASE table, as beside a .shp file",
    rb"AC10\d\d\0": "an AutoCAD drawing",
}
MEMBERS = {
    "xl/workbook.bin": "a binary (.xlsb) workbook",
    "xl/_rels/workbook.xml.rels": Kind.WORKBOOK,
    "xl/workbook.xml": Kind.WORKBOOK,
    "word/document.xml": "a Word document",
    "META-INF/manifest.xml": "an OpenDocument file",
    "Index/Document.iwa": "an Apple Numbers file",
    "model.json": "a saved model",
}
XML_PROLOGUE = r"(?:\s|<\?[^>]*>|<!--(?>.*?-->)|<!DOCTYPE[^>]*>)*+"
JSON_PROLOGUE = r"(?:[\s\x1e]|(?://|```)[^\n]*+)*+(?:(?:var|let|const) \w+ *= *)?"
OPENINGS = {
    JSON_PROLOGUE + r'\[?\s*+\{\s*+"[^"]*"\s*:': Kind.JSON,
    XML_PROLOGUE + r"<(\w+:)?kml\b": Kind.KML,
    XML_PROLOGUE + r"<(html|head|body|table)\b": "a web page",
    XML_PROLOGUE + r"<gpx\b": "a GPX file",
    XML_PROLOGUE + r"<(OGRVRT|VRTDataset)": "a GDAL virtual file, which only points to other data",
    r"\s*<\?xml|\s*<[\w:]+\s+xmlns": "XML, such as GML",
    r"version https://git-lfs": "a Git LFS pointer, and not the data that it stands for",
    r"(PROJCS|GEOGCS)\[": "a CRS, as beside a .shp file",
    r"\s*0\s+SECTION\s": "a DXF drawing",
    r"!table\s|version \d+\s+charset": "a MapInfo file",
    r"ncols\s+\d+\s+nrows": "an ASCII raster",
}
CONTROLS = re.compile("[\x01-\x08\x0e-\x19]")


def kind_of(content: bytes) -> str:
    """A `Kind`, or else what the file is, in words."""
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _kind_of_zip(content)
    for signature, kind in SIGNATURES.items():
        if re.match(signature, content, re.DOTALL):
            return kind
    head = content[:8192].decode(marked_encoding(content) or "utf-8", "replace").lstrip("\ufeff")
    for opening, kind in OPENINGS.items():
        if re.match(opening, head, re.DOTALL | re.IGNORECASE):
            return kind
    is_binary = len(CONTROLS.findall(head)) > 2 + 0.02 * len(head)
    return "a binary file of an unknown kind" if is_binary else Kind.TEXT


def _kind_of_zip(content: bytes) -> str:
    try:
        names = set(zipfile.ZipFile(io.BytesIO(content)).namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return Kind.ZIP  # unpacking it reports the damage
    return next((kind for name, kind in MEMBERS.items() if name in names), Kind.ZIP)
