"""The library's messages name Python keywords. On the command line they should name flags."""

import re

# A quoted word is the user's own, such as a column's name.
_KEYWORD = re.compile(
    r"(?<![\w'`-])(max_(?:boxes|seconds|memory|iterations)|checkpoint_seconds|constraint_tol|absolute_sigma)\b"
)
_RESPELT = (
    (r"\bverify=True\b", "--verify"),
    (r"\boutliers='auto'", "--outliers auto"),
    (r"--constraint-tol=", "--constraint-tol "),
    (r"\ball_minimizers=False\b", "--no-all-minimizers"),
    (r"\bSet xtol\b", "Set --xtol"),
    (r"\bbounds=\{[^{}]*\} or (?=--bounds)", ""),
    (r"\binputs=\['([^']*)'\] \(--inputs\)", r"--inputs \1"),
    (r"\b(as in|such as) (\S+): \(([\d.]+), ([\d.]+)\)", r"\1 --bounds \2=\3:\4"),
    (r"\b(predictor|output)='([^']*)'", r"--\1 \2"),
    (r"\bat=\{'([^']*)': '?([^'}]*)'?\}", r"--at \1=\2"),
    (r"\b(Give them as|or in) (sigma|at)\.$", r"\1 --\2."),
    (r"\bor use fix\b", "or use --fix"),
)


def with_flags(message: str) -> str:
    """Respell the first line only: any further ones quote the model."""
    text, *quoted = message.partition("\n")
    text = _KEYWORD.sub(lambda found: "--" + found[1].replace("_", "-"), text)
    for pattern, flag in _RESPELT:
        text = re.sub(pattern, flag, text)
    return "".join([text, *quoted])
