"""Reading X-SAMPA, which writes IPA in ASCII: `t_hi:` is `tʰiː`.

See Wells, "Computer-coding the IPA: a proposed extension of SAMPA".
"""

from __future__ import annotations

import re

# Each symbol is followed by its IPA. Lower-case letters that stand for themselves are left out.
_PAIRS = r"""
    A ɑ  B β  C ç  D ð  E ɛ  F ɱ  G ɣ  H ɥ  I ɪ  J ɲ  K ɬ  L ʎ  M ɯ  N ŋ  O ɔ  P ʋ  Q ɒ  R ʁ  S ʃ
    T θ  U ʊ  V ʌ  W ʍ  X χ  Y ʏ  Z ʒ  @ ə  { æ  } ʉ  & ɶ  ? ʔ  1 ɨ  2 ø  3 ɜ  4 ɾ  5 ɫ  6 ɐ  7 ɤ
    8 ɵ  9 œ  B\ ʙ  G\ ɢ  H\ ʜ  I\ ᵻ  J\ ɟ  K\ ɮ  L\ ʟ  M\ ɰ  N\ ɴ  O\ ʘ  R\ ʀ  U\ ᵿ  X\ ħ  h\ ɦ
    j\ ʝ  l\ ɺ  p\ ɸ  r\ ɹ  s\ ɕ  v\ ʋ  x\ ɧ  z\ ʑ  @\ ɘ  3\ ɞ  ?\ ʕ  <\ ʢ  >\ ʡ  !\ ǃ  |\ ǀ
    |\|\ ǁ  =\ ǂ  d` ɖ  l` ɭ  n` ɳ  r` ɽ  r\` ɻ  s` ʂ  t` ʈ  z` ʐ  b_< ɓ  d_< ɗ  g_< ɠ  G\_< ʛ
    J\_< ʄ  : ː  :\ ˑ  ` ˞  ' ʲ  _j ʲ  _w ʷ  _h ʰ  _G ˠ  _?\ ˤ  _> ʼ  _n ⁿ  _l ˡ  " ˈ  % ˌ
"""
_FIELDS = _PAIRS.split()
_TO_IPA = dict(zip(_FIELDS[::2], _FIELDS[1::2], strict=True))
_TO_IPA |= {"~": "\u0303", "_~": "\u0303", "=": "\u0329", "_=": "\u0329", "_0": "\u0325"}
_TO_IPA |= {"_v": "\u032c", "_X": "\u0306", "_^": "\u032f"}

# Further diacritics and tones, which change no sound's nearest neighbour.
_OTHER_DIACRITIC = r'_[-+"}/\\1-6ABFHLMNORTacdekmoqrtx]'
_KNOWN_SYMBOL = "|".join(map(re.escape, sorted(_TO_IPA, key=len, reverse=True)))
_SYMBOL = re.compile(f"{_KNOWN_SYMBOL}|{_OTHER_DIACRITIC}|.")
# These follow the letter that they belong to.
_MODIFIER = re.compile(r"[_:`'~=]")
_NOT_SOUNDS = '"%.-'


def xsampa_to_ipa(text: str) -> str:
    """Return X-SAMPA in IPA, without the diacritics that are not listed here."""
    symbols = _SYMBOL.findall(text)
    return "".join(_TO_IPA.get(symbol, "" if symbol[0] == "_" else symbol) for symbol in symbols)


def split_xsampa(text: str) -> list[str]:
    """Return the phones of a pronunciation without spaces: each letter with its modifiers."""
    phones: list[str] = []
    for symbol in _SYMBOL.findall(text):
        is_modifier = _MODIFIER.match(symbol) and symbol != "=\\"
        if phones and (is_modifier or phones[-1].endswith("_")):
            phones[-1] += symbol
        elif symbol not in _NOT_SOUNDS and not symbol.isspace():
            phones.append(symbol)
    return phones
