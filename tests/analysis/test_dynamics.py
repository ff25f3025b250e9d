import numpy as np
from helpers import close
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from fcix_dask import analysis


def test_the_papers_dynamical_system():
    system = analysis.information_dynamics(0.005, 0.022, 0.678, 1.671, 0.160)
    points = system.critical_points
    assert points["kind"].tolist() == ["sink", "saddle", "saddle", "source"]
    close(
        points.loc["interior"].iloc[:7].astype(float), [0.006, 75.954, 0.005, 1.671, 0, 2, 0], 1e-3
    )
    times = np.linspace(0, 1, 5)
    solved = solve_ivp(
        lambda t, u: [0.838 * u[0] ** 2 - 0.005 * u[0], 0.022 * u[1] ** 2 - 1.671 * u[1]],
        (0, 1), [0.004, 80], t_eval=times, rtol=1e-11, atol=1e-13,
    )  # fmt: skip
    assert_allclose(system.trajectory((0.004, 80), times), solved.y.T, rtol=1e-7)
    end = system.blow_up_time((0.004, 80))
    assert system.trajectory((0.004, 80), [end - 1e-9, end + 1])["V"].item() > 1e9
