"""Workbooks for the list readers."""

import io
import re
import zipfile

from openpyxl import Workbook
from openpyxl.xml.constants import REL_NS, SHARED_STRINGS, SHEET_MAIN_NS


def workbook(rows, change=lambda sheet: None):
    book, file = Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(file)
    return file.getvalue()


def with_results(data, results, recalculate):
    """The same workbook with these results saved for its formulas, in order."""
    results, file = iter(results), io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as plain, zipfile.ZipFile(file, "w") as archive:
        for name in plain.namelist():
            xml = plain.read(name).decode()
            xml = re.sub(r"</f><v ?/>|</f><v></v>", lambda _: f"</f><v>{next(results)}</v>", xml)
            archive.writestr(name, xml if recalculate else xml.replace('fullCalcOnLoad="1"', ""))
    return file.getvalue()


def with_shared_strings(data):
    """The same workbook with its texts in one table, where Excel keeps them."""
    strings, file = [], io.BytesIO()

    def share(found):
        strings.append(f'<si><r>{found[1]}</r><rPh sb="0" eb="1"><t>reading</t></rPh></si>')
        return f't="s"><v>{len(strings) - 1}</v>'

    added = {
        "</Types>": f'<Override PartName="/xl/strings.xml" ContentType="{SHARED_STRINGS}"/>',
        "</Relationships>": (
            f'<Relationship Id="strings" Type="{REL_NS}/sharedStrings" Target="/xl/strings.xml"/>'
        ),
    }
    with zipfile.ZipFile(io.BytesIO(data)) as plain, zipfile.ZipFile(file, "w") as archive:
        for name in plain.namelist():
            xml = re.sub(r'(?s)t="inlineStr"><is>(.*?)</is>', share, plain.read(name).decode())
            for end, item in added.items():
                xml = xml.replace(end, item + end)
            archive.writestr(name, xml)
        archive.writestr("xl/strings.xml", f'<sst xmlns="{SHEET_MAIN_NS}">{"".join(strings)}</sst>')
    return file.getvalue()
