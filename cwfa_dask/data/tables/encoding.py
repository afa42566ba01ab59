"""Turn text in any encoding into UTF-8, and refuse what is not a text table."""

import codecs
import re
from itertools import islice

from cwfa_dask.data.tables.table import Reading, quote
from cwfa_dask.support.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# A table has too few words to choose among all encodings, so only those that spreadsheets write.
_CODE_PAGES = ["cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1255", "cp1256"]
# The syllables that most Korean words are made of: a sixth of those in its code page.
_EVERYDAY_HANGUL = (
    "가각간갈감갑값강같개객거건걸검것게겨격견결겸경계고곡곤골공과곽관광괴교구국군굴궁권귀규균그극근글"
    "금급기긴길김깊꽃나낙난날남납낮내냉너넓네녀년념노녹논농높뇌뇨누눈느는능니님다단달담답당대댓더덕데"
    "도독돈동되된두둘드득든들등디때또라락란람랑래략량러럼레력련렬령례로록론뢰료루류륙률르른를름리린림"
    "립마막만많말망매맥머메며면멸명모목몸무문물미민밀바박반받발밥방배백버번벌범법베변별병보복본봉부북"
    "분불브비빈빛사산살삼상새색생서석선설섭성세센소속손송쇄수숙순술스슬습승시식신실심십아악안알암압앙"
    "애액야약양어억언얼엄업없에여역연열염엽영예오옥온올와완왕외요용우욱운울움원월위유육윤율융으은을음"
    "응의이익인일임입있잎자작잔잡장재쟁저적전절점접정제조족존졸종좌주죽준중즈즉증지직진질집징짜차착찰"
    "참창채책처척천철첨청체초촌총최추축출충취측층치친칠침칭카칼커컴코콜크클키타탁탄탈태택터테토통퇴투"
    "트특틀티팀파판패퍼페편평폐포폭표품풍프플피필하학한할함합항해핵행향허헌험혁현혈협형혜호혹혼홍화확"
    "환활황회획효후훈휴흡흥희히"
)
_HEAD = 1 << 16
_BLOCK = 1 << 24


def to_utf8(data: bytes, reading: Reading) -> bytes:
    """Return `data` as valid UTF-8 without a byte-order mark."""
    encoding = reading.encoding or _evident_encoding(data)
    if encoding is None:
        _check_is_text(data)
        encoding = "utf-8" if _is_utf8(data) else _guess_code_page(data, reading)
    try:
        if codecs.lookup(encoding).name != "utf-8" or not _is_utf8(data):
            data = data.decode(encoding).encode()
    except LookupError as error:
        raise InputError(
            f"--encoding {quote(encoding)} is not a text encoding. Try utf-8, utf-16 or cp1252."
        ) from error
    except UnicodeError as error:
        raise InputError(
            f"{_locate(error, encoding)} is not valid {encoding}. "
            "Give the file's encoding with --encoding, or save it as UTF-8."
        ) from error
    data = data.removeprefix(codecs.BOM_UTF8)
    _check_is_text(data)
    return data


def _locate(error: UnicodeError, encoding: str) -> str:
    if not isinstance(error, UnicodeDecodeError):
        return "The text"
    before = error.object[: error.start].decode(encoding, "replace")
    line = 1 + before.count("\n") + before.count("\r") - before.count("\r\n")
    return f"Byte 0x{error.object[error.start]:02X} on line {line}"


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, every second byte of digits and separators is zero.
    head = data[:_HEAD]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    # In blocks, because a decoded copy can take four times the memory of the file.
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _check_is_text(data: bytes) -> None:
    head = data[:_HEAD]
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", head))
    if controls > len(head) / 50 or head.count(0) > len(head) / 3:
        raise InputError(
            "The content is binary, and in no format that is read. Export the table as CSV; "
            "if it is text after all, give its encoding with --encoding."
        )
    if re.match(rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\[|\s*<(\?xml|!doctype|html|table)', head, re.I):
        raise InputError("The content is JSON, XML or HTML. Export the table as CSV.")


def _guess_code_page(data: bytes, reading: Reading) -> str:
    from charset_normalizer import from_bytes

    # Detectors are misled by the numbers that make up most of a table, so show them the words.
    found = re.finditer(rb"[A-Za-z]{0,20}[\x80-\xff][@-\xff]*", data)
    words = list(dict.fromkeys(match[0] for match in islice(found, 2000)))
    sample = b" ".join(words)

    as_utf8 = sample.decode("utf-8", "replace")
    broken = as_utf8.count("\ufffd")
    if sum(not char.isascii() for char in as_utf8) >= 3 * broken:
        # UTF-8 with stray bytes: any code page would garble the rest, so let decoding refuse it.
        return "utf-8"

    # Western words have an accent here and there; other scripts have runs of high bytes.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    candidates = ["cp1252", "cp1250", "mac_roman"]
    if sum(run for run in runs if run >= 3) > sum(runs) / 3:
        # Chinese also decodes as Korean and Korean as Chinese, but into rare characters.
        hangul = re.sub(r"[\x00-\x7f]", "", sample.decode("euc_kr", "replace"))
        korean = 3 * sum(char in _EVERYDAY_HANGUL for char in hangul) > 2 * len(hangul)
        pages = [
            page for page in _CODE_PAGES if re.fullmatch("[가-힣]+", hangul) or page != "cp949"
        ]
        matches = from_bytes(sample, cp_isolation=pages, threshold=1.0)
        # GB 2312 keeps its punctuation and its everyday characters in rows of their own.
        everyday = len(re.findall(rb"[\xa1\xa3\xb0-\xd7].", sample)) >= 0.45 * sum(runs)
        chinese = everyday and _decodes(sample, "gb2312")
        likely = ["cp949"] * korean + ["gb18030"] * chinese
        candidates = likely + [match.encoding for match in matches] + candidates
    if reading.code_page:
        candidates.insert(0, reading.code_page)
    encoding = reading.code_page = next(name for name in candidates if _decodes(data, name))
    reading.caution(
        f"The file is not UTF-8, and was read as {encoding}, which gives "
        f"{quote(words[0].decode(encoding, 'replace'))}. If that is wrong, give --encoding."
    )
    return encoding


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
