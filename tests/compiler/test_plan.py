import pydoc

import numpy as np
import pytest

import pmapd_model as pm

A = np.random.default_rng(0).normal(size=(3, 6))


def plan_of(cost, constraints=(), **options):
    return pm.compile(pm.Problem(pm.Minimize(cost), list(constraints)), **options)


def summary(plan):
    return [(b.name, b.size, b.function, b.domain.name) for b in plan.blocks]


def distances(plan):
    return [block.distance.name for block in plan.blocks]


def test_terms_on_a_variable_itself_need_no_rows():
    x = pm.Variable(6, name="x")
    cost = pm.sum(x) + pm.sum_squares(x - 1) + pm.sum_squares(2 * x) + pm.norm1(3 * x[::-1] - 2)
    plan = plan_of(cost, [x >= 0, x <= 1])
    assert summary(plan) == [("x", 6, "linear + square + abs", "box")]
    assert plan._form.rows == 0


def test_the_function_of_whole_groups_gets_the_variable_and_the_other_a_slack():
    X = pm.Variable((4, 4), name="X")
    blocks = plan_of(pm.sum(pm.abs(X)) + pm.normNuc(X), [X[0, 0] == 1]).blocks
    assert [(block.name, block.function) for block in blocks] == [
        ("X", "normNuc"),
        ("abs(X)", "abs"),
    ]


def test_a_bounded_variable_keeps_its_domain_and_the_norm_gets_a_slack():
    x = pm.Variable(6, name="x")
    plan = plan_of(pm.norm(x - 1) + x[0], [x >= 0])
    assert [block.domain.name for block in plan.blocks] == ["orthant", "free"]


def test_a_functions_domain_becomes_the_blocks():
    x = pm.Variable(6, name="x")
    plan = plan_of(-pm.sum(pm.log(2 - x)) - pm.sum(pm.entr(A @ x)))
    assert [block.domain.name for block in plan.blocks] == ["half-line", "orthant"]
    assert all(block.distance.interior for block in plan.blocks)
    assert not plan._form.constrains.any()


def test_a_variable_with_mixed_bounds_is_split_by_kind():
    x = pm.Variable(6, pm.Box([0, -np.inf, 0, 0, 1, 0], [1, np.inf, np.inf, 2, 1, 3]), name="x")
    kinds = [(size, domain) for _, size, _, domain in summary(plan_of(pm.sum(x), [A @ x == 1]))]
    assert kinds == [(3, "box"), (1, "free"), (1, "orthant")]


def test_repeated_entries_of_a_term_share_one_place():
    x = pm.Variable(3, name="x")
    assert summary(plan_of(pm.norm1(x[[0, 1, 1, 2, 0]]))) == [("x", 3, "abs", "free")]


def test_thousands_of_scalar_parts_merge_into_a_short_plan():
    xs = [pm.Variable(name=f"x{k}") for k in range(2000)]
    pairs = list(zip(xs[::2], xs[1::2], strict=True))
    cost = sum(pm.abs(x - 1) for x in xs) + sum(pm.exp(a - b) for a, b in pairs)
    plan = plan_of(cost, [a + b <= 1 for a, b in pairs])
    assert [block.size for block in plan.blocks] == [2000, 1000, 1000]
    assert plan.blocks[0].name == "x0, x1, x2 and 1,997 more"
    assert max(map(len, str(plan).splitlines())) <= 100 and str(plan).count("\n") < 8


def test_the_table_shows_the_users_text_and_html_escapes_it():
    x = pm.Variable(6, pm.Orthant(), name="<b>x")
    plan = plan_of(pm.sum_squares(A @ x - 1))
    lines = str(plan).splitlines()
    assert lines[1].split() == ["<b>x", "6", "none", "orthant", "reverse_kl"]
    assert lines[2].startswith("sum_squares(") and "\ncoupling: 3 x 6" in str(plan)
    assert "&lt;b&gt;x" in plan._repr_html_() and "<b>" not in plan._repr_html_()


def test_the_plan_points_to_where_its_words_are_explained():
    x = pm.Variable(6, pm.Orthant())
    plan = plan_of(pm.sum_squares(A @ x - 1))
    header, *lines, pointer = str(plan).splitlines()
    words = {*header.split(), *(line.split(": ")[0] for line in lines if ": " in line)} - {"size"}
    assert "help(" in pointer
    assert [word for word in words if f"**{word}**" not in pydoc.render_doc(plan)] == []


def test_the_plan_gives_the_papers_constants():
    x, z = pm.Variable(6, pm.Orthant()), pm.Variable(3)
    plan = plan_of(pm.sum(x) + pm.sum_squares(z), [A @ x == 2 * z], variant="paper", mu={x: 9.0})
    norm = np.linalg.norm(A, 2)
    assert plan.norms == pytest.approx([norm, 2], rel=2e-2)
    assert (plan.mu, plan.gamma) == ((9, 1), (1, 1))
    assert plan.step_bound == pytest.approx(min(3 / (2 * norm), 1 / 4), rel=2e-2)
    assert "step bound" in str(plan)


def test_distances_follow_the_option_then_the_variable_then_the_default():
    x, z = pm.Variable(6, pm.Orthant(), "hellinger"), pm.Variable(3, pm.Orthant())
    model = pm.sum(x) + pm.sum(z) + pm.sum_squares(A @ x - z), ()
    assert distances(plan_of(*model)) == ["hellinger", "reverse_kl", "euclidean"]
    assert distances(plan_of(*model, distance={z: "kl"})) == ["hellinger", "kl", "euclidean"]
    assert distances(plan_of(*model, distance="kl")) == ["kl", "kl", "euclidean"]
    assert distances(plan_of(*model, distance="euclidean")) == ["euclidean"] * 3


def test_a_distance_that_does_not_fit_is_refused():
    x, other = pm.Variable(6, name="x"), pm.Variable(name="other")
    with pytest.raises(ValueError, match="'kl' does not fit x, whose domain is free"):
        plan_of(pm.sum_squares(x), distance={x: "kl"})
    with pytest.raises(ValueError, match="'fermi_dirac' fits no block"):
        plan_of(pm.sum_squares(x), distance="fermi_dirac")
    with pytest.raises(ValueError, match="names other, not a variable"):
        plan_of(pm.sum_squares(x), distance={other: "euclidean"})


def test_a_named_distance_is_used_even_if_a_constraint_would_close_the_orthant():
    x = pm.Variable(6, pm.Orthant(), "log_quadratic", name="x")
    block = plan_of(-pm.sum(pm.log(3 - x)), [x <= 2]).blocks[0]
    assert (block.name, block.distance.name) == ("x", "log_quadratic")


def test_a_nonnegative_variable_with_a_unit_sum_can_take_the_simplex_distance():
    x = pm.Variable(6, name="x")
    constraints = [x >= 0, 2 * pm.sum(x) == 2]
    problem = pm.Problem(pm.Minimize(np.arange(1.0, 7) @ x + pm.sum_squares(x)), constraints)
    plan = pm.compile(problem, distance={x: "simplex_entropy"})
    assert distances(plan) == ["simplex_entropy"] and plan._form.rows == 0
    problem.solve(distance={x: "simplex_entropy"}, eps=1e-7)
    assert x.value == pytest.approx([0.75, 0.25, 0, 0, 0, 0], abs=1e-4)
    assert constraints[1].dual_value == pytest.approx(-1.25, abs=1e-3)
    assert constraints[0].dual_value == pytest.approx([0, 0, 0.5, 1.5, 2.5, 3.5], abs=1e-3)


def test_variables_declared_in_a_set_stay_in_it_whatever_else_is_on_them():
    x = pm.Variable(6, pm.Simplex(), "simplex_entropy", name="x")
    plan = plan_of(pm.sum_squares(pm.multiply(np.arange(6.0), x)) + pm.norm(x), [x <= 0.5])
    assert (plan.blocks[0].function, distances(plan)[0]) == ("simplex", "simplex_entropy")
    X = pm.Variable((3, 3), pm.PSDCone(), "log_det", name="X")
    assert distances(plan_of(pm.sum(X), [pm.diag(X) == 1])) == ["log_det"]
