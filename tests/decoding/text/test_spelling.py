"""What the normaliser makes of amounts, tags and scripts."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from decoding import Normalizer, UsageError, WhisperNormalizer
from decoding.text.cells import as_given, inert
from decoding.text.normalizer import name_of_rewrite, phrases, rewrite_named
from decoding.text.units import fold_words


def plain(text, language="en", **options):
    return " ".join(Normalizer(language, **options)(text.split()))


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        (
            "$7 billion, or €1.75 million.",
            "seven billion dollars or one point seven five million euros",
        ),
        ("$1 million $40k £3bn", "one million dollars forty thousand dollars three billion pounds"),
        ("$ 8 and 9€, 50¢ ¥300", "eight dollars and nine euros fifty cents three hundred yen"),
        ("$3-4 million, 6-8%", "three to four million dollars six to eight percent"),
        ("-12 (−0.3) -$4 +2", "minus twelve minus zero point three minus four dollars plus two"),
        ("COVID-19 9-11 24/7", "covid nineteen nine eleven twenty four seven"),
        ("2¾ or 3 1/2 or ⅓", "two and three quarters or three and a half or one third"),
        ("3/4/2021", "three four twenty twenty one"),
        (".25% $.75 £.01", "point two five percent seventy five cents one pence"),
        ("4 % four per cent", "four percent four percent"),
        ("1 kg 1500km 6 ft", "one kilogram one thousand five hundred kilometers six feet"),
        ("-4°C at 60 mph", "minus four degrees celsius at sixty miles per hour"),
        ("$2 dollars, 2 million €.", "two dollars two million euros"),
        ("six km", "six kilometers"),
        ("20 000 or 2,50,000", "twenty thousand or two hundred fifty thousand"),
        ("half a million", "half a million"),
    ],
)
def test_english_amounts(written, spoken):
    assert plain(written) == spoken


@pytest.mark.parametrize(
    ("language", "written", "spoken"),
    [
        ("de", "12 % von 30 000 €", "zwölf prozent von dreißigtausend euro"),
        ("de", "vom 7. Juni 1848", "vom siebten juni achtzehnhundertachtundvierzig"),
        ("de", "der 2. Versuch, 1. Oktober", "der zweite versuch erster oktober"),
        ("de", "Es sind 4. Das reicht", "es sind vier das reicht"),
        ("de", "1 € und 2,50 € bei -3", "ein euro und zwei euro fünfzig bei minus drei"),
        ("fr", "la 1re et le 3e, 2 000 000", "la première et le troisième deux millions"),
        ("fr", "2,5 % de 4 €", "deux virgule cinq pour cent de quatre euros"),
        ("de", "3 Millionen €", "drei millionen euro"),
        ("es", "la 2ª vez, 10%", "la segunda vez diez por ciento"),
        ("pt-BR", "16", "dezesseis"),
        ("ru", "21% 3% 12%", "двадцать один процент три процента двенадцать процентов"),
        ("tr", "%25 3,05", "yüzde yirmi beş üç virgül sıfır beş"),
        ("zh", "他买了2本书，花了105元", "他买了两本书 花了一百零五元"),
        ("zh", "2019年涨了3.5%", "二零一九年涨了百分之三点五"),
        ("hi", "७ दिन, 12 रातें।", "सात दिन बारह रातें"),
        ("ar", "٧", "سبعة"),
        ("bn", "2.05", "দুই দশমিক শূন্য পাঁচ"),
        ("kn", "3.5", "ಮೂರು ಬಿಂದು ಐದು"),
        ("te", "3.5", "మూడు బిందువు అయిదు"),
        ("am", "2.5", "ሁለት ነጥብ አምስት"),
        ("am", "2222222", " ".join(["ሁለት"] * 7)),  # num2words would never return
        ("gu", "૭ દિવસ", "7 દિવસ"),
        ("en", "他买了4本书", "他买了4本书"),
        ("en", "у меня 4 книги", "у меня 4 книги"),
        ("en", "we met 4 people in 北京", "we met four people in 北京"),
    ],
)
def test_numbers_in_other_languages(language, written, spoken):
    assert plain(written, language) == spoken


@pytest.mark.parametrize(
    "tag",
    [
        "[DOOR CLOSES]", "[ Applause ]", "[coughs],", "(soft piano music)", "(audience laughing).",
        "*sighs*", "%HESITATION", "<|de|><|HAPPY|>", "<crosstalk>", "{BREATH}", "++um++", "♪ ♪",
        "【掌声】", "（音楽）", "[SPEAKER_02]:",
    ],
)  # fmt: skip
def test_tags_are_no_words(tag):
    assert plain(f"{tag} good {tag} night{tag if tag[0] in '[(<' else ''}") == "good night"


def test_brackets_around_speech_keep_it():
    assert plain("Lee (the second one) [is <UNK>, a < b") == "lee the second one is <unk> a b"


@pytest.mark.parametrize(
    ("language", "written", "spoken"),
    [
        ("de", "Fuß Maße", "fuß maße"),
        ("el", "Ο ΚΟΣΜΟΣ της", "ο κοσμος της"),
        ("tr", "İZMİR'DE Irmak", "izmir'de ırmak"),
        ("en", "İzmir IS", "izmir is"),
        ("ar", "كَتَبَ الطّالبُ كبيـــر", "كتب الطالب كبير"),
        ("he", "שָׁלוֹם", "שלום"),
        ("none", "\u200fשלום\u202c co\u00adop \ufeffa\u2060b \u200e", "שלום coop ab"),
        ("th", "ดื่ม\u200bน้ำ", "ดื่มน้ำ"),
        ("fa", "می\u200cروم\u200c", "می\u200cروم"),
        ("hi", "क्\u200dष हिंदी", "क्ष हिंदी"),
        ("vi", "Vie\u0323\u0302t", "việt"),
    ],
)
def test_letters_and_marks(language, written, spoken):
    assert plain(written, language) == spoken


def test_folding_adds_no_dot():
    assert fold_words(["İyi", "Fuß"]) == ("iyi", "fuß")


def test_fillers_are_each_languages_own():
    assert plain("Um, a uh hundred 5 mm", fillers=False) == "one hundred five millimeters"
    assert plain("Äh, er kommt um 8", "de", fillers=False) == "er kommt um acht"
    assert plain("嗯我呃知道", "zh", fillers=False) == "我知道"


SIGNS = """0 1 2 5 12 000 1999 . , : / - $ € % ° ½ ² ٣ ५ ' ’ [ ] ( ) < > * & a A and per cent
    hundred million km mm uh Mr st e am Mai music <unk> ß İ I Σ ΐ 年 个 〇 ำ ि ّ ـ ﷺ ™ ｶ ﾞ é"""
FRAGMENTS = [*SIGNS.split(), *" " * 12, *"\u200b\u200c\u200d\u0301\u0307"]
texts = st.lists(st.sampled_from(FRAGMENTS) | st.characters(codec="utf-8"), max_size=12).map(
    "".join
)


@settings(max_examples=400, deadline=None, derandomize=True)
@given(texts, st.sampled_from(["en", "en", "de", "fr", "tr", "zh", "ar", "none"]), st.booleans())
def test_normalising_twice_is_normalising_once(text, language, fillers):
    once = plain(text, language, fillers=fillers)
    assert plain(once, language, fillers=fillers) == once


@pytest.mark.parametrize(
    "name", [None, "fold", "normalize:en", "normalize:pt_BR+loose+no-fillers", "whisper+loose"]
)
def test_a_pipeline_comes_back_by_its_name(name):
    assert name_of_rewrite(rewrite_named(name)) == name


@pytest.mark.parametrize("name", ["normalize:qq", "normalize:en+tight", "whisper:de", "upper"])
def test_unknown_names_are_refused(name):
    with pytest.raises(UsageError):
        rewrite_named(name)


def test_whispers_words_are_traced_to_those_written():
    groups = WhisperNormalizer().groups(["Um,", "we're", "twenty", "five", "[sic]", "today."])
    assert [(list(places), words) for places, words in phrases(groups)] == [
        ([0], ()), ([1], ("we", "are")), ([2, 3], ("25",)), ([4], ()), ([5], ("today",)),
    ]  # fmt: skip


@settings(derandomize=True)
@given(st.text("=+-@\t\r '1a", max_size=5))
def test_no_cell_starts_a_formula(text):
    assert not inert(text).startswith(tuple("=+-@\t\r"))
    assert as_given(inert(text)) == text
