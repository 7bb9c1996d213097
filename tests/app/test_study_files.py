"""Studies and their tables, as people save them, give the clean file's answer."""

import numpy as np
import pytest
from scipy import special

import pfail
from tests.app.support import BAR, BAR_BETA, write_study

SPELLINGS = {
    "letter case": BAR.replace("lognormal", "Log-Normal")
    .replace('"form"', '"FORM"')
    .replace("[limit_states]", "[Limit_States]")
    .replace("mean", "Mean")
    .replace("method", "METHOD"),
    "typeset minus": BAR.replace("strength - load", "strength \u2212 load + c + 1")
    + "[constants]\nc = \u22121",
    "typeset quotes": BAR.replace('"form"', "\u201cform\u201d").replace(" = 200", "\u00a0= 200."),
    "accents": BAR.replace("strength", "r\u00e9sistance"),
    "line ends": BAR.replace("\n", "\r\n"),
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings(tmp_path, text):
    assert pfail.run(write_study(tmp_path, text)).beta == pytest.approx(BAR_BETA, abs=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_in_a_folder_with_spaces_and_accents(tmp_path, encoding):
    study = tmp_path / "Br\u00fccke 2" / "mon \u00e9tude.toml"
    study.parent.mkdir()
    study.write_bytes(BAR.replace("Bar in", "Tr\u00e4ger in").encode(encoding))
    result = pfail.run(study)
    assert (result.title, round(result.beta, 3)) == ("Tr\u00e4ger in tension", 3.192)
    assert result.directory == study.parent / "mon \u00e9tude-results"


@pytest.mark.parametrize(
    ("variables", "matrix"),
    [
        (
            "name,distribution,mean,std\nstrength,lognormal,200,20\nload,lognormal,100,20\n",
            "strength,load\n1,0.5\n0.5,1\n",
        ),
        (
            "Bar, 2026\n\nName;Unit;Distribution;Mean;Std;CoV\nstrength;MPa;Log-Normal;200,0;20;\n"
            ";;;;;\nload;MPa;LOGNORMAL;2 * half;;20%\n",
            "Correlations\n;load;strength\nload;1;\nstrength;0,5;1\n",
        ),
    ],
)
def test_variables_and_correlation_from_tables(tmp_path, variables, matrix):
    text = BAR[BAR.index("[limit_states]") :] + (
        '[constants]\nhalf = 50\n[variables]\nfile = "v.csv"\n[correlation]\nfile = "c.csv"'
    )
    result = pfail.run(write_study(tmp_path, text, v_csv=variables, c_csv=matrix))
    assert result.beta == pytest.approx(4.137000, abs=1e-4)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ("strength,load\n1,0.5\n0.4,1\n", "line 3, gives 'load' and 'strength' 0.4, but"),
        ("strength,load\n400,5\n5,400\n", "400 on the diagonal"),
        ("1,0.5\n0.5,1\n", "names as its header"),
    ],
)
def test_a_wrong_matrix(tmp_path, matrix, message):
    with pytest.raises(pfail.StudyError, match=message):
        pfail.run(write_study(tmp_path, BAR + '[correlation]\nfile = "c.csv"', c_csv=matrix))


def test_an_unknown_column_of_variables_is_not_ignored(tmp_path):
    table = "name,distribution,mean,std,uper\nload,normal,100,20,150\n"
    with pytest.raises(pfail.StudyError, match=r"v\.csv.*Did you mean 'upper'"):
        pfail.run(write_study(tmp_path, '[variables]\nfile = "v.csv"', v_csv=table))


def test_a_catalogue_from_a_table(tmp_path):
    text = BAR + '[design]\narea = { file = "s.csv", column = "A" }'
    result = pfail.run(write_study(tmp_path, text, s_csv="Section;A [cm2]\nL50;5,69\nL45;5,09\n"))
    assert result.study["design"]["area"]["values"] == [5.09, 5.69]


def test_a_variable_fitted_to_measurements(tmp_path):
    log_std = np.sqrt(np.log1p(0.01))
    tests = 200 * np.exp(log_std * special.ndtri((np.arange(999) + 0.5) / 999) - log_std**2 / 2)
    table = "specimen;fy\n" + "".join(
        f"{i};{x:.4f}\n".replace(".", ",") for i, x in enumerate(tests)
    )
    text = BAR.replace(
        'distribution = "lognormal", mean = 200, std = 20', 'file = "t.csv", column = "fy"'
    )
    result = pfail.run(write_study(tmp_path, text, t_csv=table))
    assert result.study["fits"]["strength"]["family"] == "lognormal"
    assert result.beta == pytest.approx(BAR_BETA, abs=2e-3)


def test_a_row_of_statistics_is_no_measurement(tmp_path):
    table = "id,fy\nA,355\nB,361\nC,349\nD,372\nE,340\nTotal,1777\n"
    with pytest.raises(pfail.StudyError, match="line 7, is a row of statistics"):
        pfail.run(write_study(tmp_path, '[variables]\nfy = { file = "t.csv" }', t_csv=table))


def test_a_first_row_without_a_number_is_no_header(tmp_path):
    study = '[variables]\nfy = { file = "t.csv", column = "fy", distribution = "normal" }\n'
    study += '[limit_states]\ng = "fy - 340"\n[analysis]\nmethod = "form"'
    table = "Coupons\nid,fy,lab\n-,MPa,-\nA,{},x\nB,350,x\nC,350,x\nD,370,x\nE,370,x\nF,360,x\n"
    result = pfail.run(write_study(tmp_path, study, t_csv=table.format("")))
    assert result.beta == pytest.approx(20 / 80**0.5)
    with pytest.raises(pfail.StudyError, match="line 4, column 'fy': 'broke' is not a number"):
        pfail.run(write_study(tmp_path, study, t_csv=table.format("broke")))


def test_a_sum_of_5000_variables(tmp_path):
    names = [f"x{i}" for i in range(5000)]
    lines = [f'{name} = {{ distribution = "normal", mean = 0, std = 1 }}' for name in names]
    text = "\n".join(
        ["[variables]", *lines, "[limit_states]", f'g = "{" + ".join(names)} + 70.71"']
    )
    result = pfail.run(write_study(tmp_path, text + '\n[analysis]\nmethod = "mc"\nsamples = 2000'))
    assert result.interval[0] < special.ndtr(-1) < result.interval[1]


FROM_TABLE = BAR[BAR.index("[limit_states]") :] + '[variables]\nfile = "v.csv"'
ROWS = "strength,lognormal,200,10\nload,lognormal,100,20\n"


@pytest.mark.parametrize("head", ["CoV [%]", "cov\n-,-,MPa,%"])
def test_a_column_of_cov_in_per_cent(tmp_path, head):
    study = write_study(tmp_path, FROM_TABLE, v_csv=f"name,distribution,mean,{head}\n{ROWS}")
    assert pfail.run(study).beta == pytest.approx(BAR_BETA, abs=1e-4)


def test_per_cent_in_the_wrong_place(tmp_path):
    study = write_study(tmp_path, FROM_TABLE, v_csv=f"name,distribution,mean,cov\n{ROWS}")
    assert any("For 10 %, write 0.1" in warning for warning in pfail.run(study).warnings)
    study = write_study(tmp_path, FROM_TABLE, v_csv=f"name,distribution,mean,std [%]\n{ROWS}")
    with pytest.raises(pfail.StudyError, match="belongs under cov"):
        pfail.run(study)
