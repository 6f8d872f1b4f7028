import pytest

from citecore.describing.titles import whole_title

TEX = r"\documentclass[12pt]{minimal}\usepackage{amsmath}\begin{document}$x^2$\end{document}"
MATH = "<math><mi>τ</mi><annotation>\\tau</annotation></math>"


def escaped(markup):
    return markup.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


@pytest.mark.parametrize(
    ("written", "title"),
    [
        ("CO|<sub>2</sub>|uptake by|<i>E. coli</i>|, again", "CO2 uptake by E. coli, again"),
        ("Ca|<sup>2+</sup>|-binding of H|<sub>2</sub>|O", "Ca2+-binding of H2O"),
        (
            "Clams (|<i>Tridacna maxima</i>|) and|<i>Hox</i>|genes",
            "Clams (Tridacna maxima) and Hox genes",
        ),
        ("Hg|<sub>3</sub>|Se|<sub>2</sub>|I|<sub>2</sub>|Crystals", "Hg3Se2I2 Crystals"),
        ("O|<sub>3</sub>|In Air, by|<sup>13</sup>|C NMR", "O3 In Air, by 13C NMR"),
        ("Superfluid<sup>3</sup>He", "Superfluid 3He"),
        ("CO<sub>2</sub>on Bi<sub>2</sub>Te<sub>3</sub>films", "CO2 on Bi2Te3 films"),
        ("H<sub>2</sub>bdc in 5 cm<sup>2</sup>", "H2bdc in 5 cm2"),
        (escaped("Isolates of<i>Salmonella</i>from goats"), "Isolates of Salmonella from goats"),
        (escaped(escaped(f"Decay of {MATH} pairs")), "Decay of τ pairs"),
        (f"A <tex-math>{TEX}</tex-math> law", "A $x^2$ law"),
        ("a&lt;b and c&gt;d", "a<b and c>d"),
    ],
)
def test_a_title_has_the_spaces_that_its_author_wrote(written, title):
    """A bar stands for a line break of indented XML."""
    assert whole_title([written.replace("|", "\n" + " " * 20)], None) == title
