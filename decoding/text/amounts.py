"""Amounts as they are spoken in languages other than English: "10 000 €", "50 %", "am 3. Mai"."""

import re
from functools import cache

from decoding.text.characters import base_language
from decoding.text.numerals import spell_digits, spell_number

# Languages and regions that write 1,234.5; the others write 1.234,5.
_DECIMAL_POINT = (
    "am ar bn cy fa fil ga he hi ja kn ko ms mt my ne sw ta te th yue zh zu de_ch es_gt es_mx es_ni"
)
_UNSPACED = ("ja", "km", "lo", "my", "th", "yue", "zh")
# The words for -, %, € and $. Forms after "/" are the plural, or those for 2 to 4 and for more.
# A word that ends in "~" comes before its number.
_SIGNS = "-%€$"
_SIGN_WORDS = {
    "ar": "سالب~,بالمئة,يورو,دولار",
    "bn": "ঋণাত্মক~,শতাংশ,ইউরো,ডলার",
    "ca": "menys~,per cent,euro/euros,dòlar/dòlars",
    "cs": "mínus~,procento/procenta/procent,euro/eura/eur,dolar/dolary/dolarů",
    "da": "minus~,procent,euro,dollar",
    "de": "minus~,prozent,euro,dollar",
    "el": "μείον~,τοις εκατό,ευρώ,δολάριο/δολάρια",
    "es": "menos~,por ciento,euro/euros,dólar/dólares",
    "fa": "منفی~,درصد,یورو,دلار",
    "fi": "miinus~,prosentti/prosenttia,euro/euroa,dollari/dollaria",
    "fr": "moins~,pour cent,euro/euros,dollar/dollars",
    "he": "מינוס~,אחוז,יורו,דולר",
    "hi": "ऋण~,प्रतिशत,यूरो,डॉलर",
    "hu": "mínusz~,százalék,euró,dollár",
    "id": "minus~,persen,euro,dolar",
    "it": "meno~,per cento,euro,dollaro/dollari",
    "ja": "マイナス~,パーセント,ユーロ,ドル",
    "ko": "마이너스~,퍼센트,유로,달러",
    "nb": "minus~,prosent,euro,dollar",
    "nl": "min~,procent,euro,dollar",
    "no": "minus~,prosent,euro,dollar",
    "pl": "minus~,procent,euro,dolar/dolary/dolarów",
    "pt": "menos~,por cento,euro/euros,dólar/dólares",
    "ro": "minus~,la sută,euro,dolar/dolari",
    "ru": "минус~,процент/процента/процентов,евро,доллар/доллара/долларов",
    "sk": "mínus~,percento/percentá/percent,euro/eurá/eur,dolár/doláre/dolárov",
    "sv": "minus~,procent,euro,dollar",
    "th": "ลบ~,เปอร์เซ็นต์,ยูโร,ดอลลาร์",
    "tr": "eksi~,yüzde~,avro,dolar",
    "uk": "мінус~,відсоток/відсотки/відсотків,євро,долар/долари/доларів",
    "vi": "âm~,phần trăm,euro,đô la",
    "yue": "負~,百分之~,歐元,美元",
    "zh": "负~,百分之~,欧元,美元",
}
_ORDINAL_ENDINGS = {
    "es": r"\.?[oa]", "fr": "ère|ème|eme|er|re|e", "it": "[oa]", "nl": "ste|de|e", "pt": r"\.?[oa]",
}  # fmt: skip
_ONE_BEFORE_NOUNS = {"eins": "ein", "uno": "un"}
_GERMAN_MONTH = (
    r"(?:jan|jän|feb|märz|apr|mai|jun|jul|aug|sep|okt|nov|dez)(?:[a-z]{0,4}er|u?ar|il|i|ust)?"
)
_GERMAN_ARTICLE = "am|im|vom|zum|zur|beim|dem|den|des|der|die|das"
_GERMAN_ORDINAL = re.compile(
    rf"\b(?:(?P<article>{_GERMAN_ARTICLE}) )?(?P<digits>\d{{1,3}})\."
    rf"(?(article)(?= [^\W\d])|(?= {_GERMAN_MONTH}\b))"
)
_GERMAN_JOINED = re.compile(rf"\b(?:{_GERMAN_ARTICLE})\n\d{{1,3}}\.$|^\W*\d{{1,3}}\.\n[^\W\d]")
_JOINED = re.compile(r"\d\n[%€$](?!\d)|^\W*[€$]\n\d|(?<![\d.,:])\d{1,3}\n\d{3}(?!\d)")
# Before these measure words and powers, Chinese says 两 for 2.
_TAKES_LIANG = "个個位只隻本次天周种種条條张張件名岁歲点點块塊倍辆輛家台杯份小分千万萬亿億年"


def belong_together(word: str, following: str, language: str) -> bool:
    """Whether two written words are one amount."""
    pair, is_german = f"{word}\n{following}", base_language(language) == "de"
    return bool(_JOINED.search(pair) or (is_german and _GERMAN_JOINED.search(pair)))


def spell_amounts(text: str, language: str) -> str:
    """Lower-case text with words in place of its numbers and their signs."""
    base = base_language(language)
    if (sign := text.rstrip(".,;:!?")) in ("%", "€", "$"):  # as in "3 Millionen €"
        return _signed("", sign, "5", base)
    if base == "de":
        text = _GERMAN_ORDINAL.sub(_german_ordinal, text)

    def spelled(amount: re.Match[str]) -> str:
        words = _amount(amount, language)
        return words.replace(" ", "") if base in _UNSPACED else f" {words} "

    text = _pattern(language).sub(spelled, text)
    return text.replace("〇", "零") if base in ("yue", "zh") else text


@cache
def _pattern(language: str) -> re.Pattern[str]:
    base = base_language(language)
    if {base, language.lower().replace("-", "_")} & set(_DECIMAL_POINT.split()):
        grouped, point = r"\d{1,3}(?:,\d\d)*(?:[,']\d{3})+|\d{1,3} 0\d\d(?: \d{3})*", r"\."
    else:
        # A point that groups no thousands is a decimal point too, unless it is part of a date.
        grouped, point = r"[1-9]\d{0,2}(?:[. ']\d{3})+", r",|(?<!\.\d)(?<!\.\d\d)\.(?!\d+\.\d)"
    ending = _ORDINAL_ENDINGS.get(base, "(?!)")
    return re.compile(
        r"(?P<minus>(?<![\w%.,)\-])-)?(?:(?P<before>[%€$]) ?)?"
        rf"(?P<whole>(?:{grouped})(?!\d)|\d+)"
        rf"(?:(?:{point})(?P<fraction>\d+)|(?P<ending>{ending})\b)?(?: ?(?P<after>[%€$]))?"
    )


def _amount(amount: re.Match[str], language: str) -> str:
    base, digits = base_language(language), re.sub(r"\D", "", amount["whole"])
    fraction, sign = amount["fraction"], amount["before"] or amount["after"]
    if amount["ending"]:
        return _ordinal(digits, amount["ending"], language)
    if fraction and sign in ("€", "$") and len(fraction) == 2 and base not in _UNSPACED:
        change = spell_number(str(int(fraction)), language) if int(fraction) else ""
        words = f"{_signed(spell_number(digits, language), sign, digits, base)} {change}"
    elif fraction:
        words = _signed(spell_number(f"{digits}.{fraction}", language), sign, "2", base)
    elif sign:
        words = _signed(spell_number(digits, language), sign, digits, base)
    else:
        words = _bare_number(amount, digits, language)
    return _signed(words, amount["minus"], digits, base)


def _bare_number(amount: re.Match[str], digits: str, language: str) -> str:
    base = base_language(language)
    if base in ("yue", "zh"):
        before, after = amount.string[: amount.start()][-1:], amount.string[amount.end() :][:1]
        if after == "年" and len(amount["whole"]) == 4:
            return spell_digits(digits, language)
        if digits == "2" and after and after in _TAKES_LIANG and before != "第":
            return "两" if spell_number("10000", language).endswith("万") else "兩"
    if base in ("de", "nl") and re.fullmatch(r"1[1-9]\d\d", amount["whole"]):
        return spell_number(digits, language, "year").replace(" ", "")
    return spell_number(digits, language)


def _signed(words: str, sign: str | None, digits: str, base: str) -> str:
    if not sign or base not in _SIGN_WORDS:
        return words
    forms = _SIGN_WORDS[base].split(",")[_SIGNS.index(sign)].split("/")
    name = forms[min(_plural_form(digits, base), len(forms) - 1)]
    if name.endswith("~"):
        return f"{name[:-1]} {words}"
    return f"{_ONE_BEFORE_NOUNS.get(words, words)} {name}"


def _plural_form(digits: str, base: str) -> int:
    """0 for one, 1 for a few, 2 for many."""
    last = digits[-1] if base in ("pl", "ru", "uk") and digits[-2:-1] != "1" else digits
    if last == "1" and (digits == "1" or base != "pl"):
        return 0
    return 1 if last in ("2", "3", "4") else 2


def _ordinal(digits: str, ending: str, language: str) -> str:
    words = spell_number(digits, language, "ordinal")
    if ending in ("re", "ère"):
        return words.replace("premier", "première")
    return re.sub(r"o\b", "a", words) if ending.endswith("a") else words


def _german_ordinal(found: re.Match[str]) -> str:
    article = found["article"] or ""
    ending = "" if article in ("der", "die", "das") else "n" if article else "r"
    return f"{article} {spell_number(found['digits'], 'de', 'ordinal')}{ending}"
