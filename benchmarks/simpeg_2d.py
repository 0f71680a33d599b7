"""Inverts the line of `benchmarks.sections` with SimPEG, on the same mesh, for seven steps."""

import resource
import sys
import time
import warnings

import numpy as np
from discretize import TensorMesh
from pymatsolver import SolverLU
from simpeg import (
    data,
    data_misfit,
    directives,
    inverse_problem,
    inversion,
    maps,
    optimization,
    regularization,
)
from simpeg.electromagnetics import natural_source as nsem

warnings.simplefilter("ignore")
line = np.load(sys.argv[1])
y_m, z_m = line["y_m"], -line["z_m"][::-1]
mesh = TensorMesh([np.diff(y_m), np.diff(z_m)], (y_m[0], z_m[0]))
ground = mesh.cell_centers[:, 1] < 0
sigma = maps.ExpMap() * maps.InjectActiveCells(mesh, ground, np.log(1e-8))
sites = np.column_stack([line["sites_m"], 0 * line["sites_m"]])
start = np.full(ground.sum(), np.log(0.01))
tuned = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}

misfits = []
# SimPEG's x is the profile and its z points up, so its yx is TE, and its xy is TM with a minus.
for k, (kind, orientation, sign) in enumerate(
    ((nsem.Simulation2DMagneticField, "yx", 1), (nsem.Simulation2DElectricField, "xy", -1))
):
    receivers = [
        nsem.receivers.Impedance(sites, orientation=orientation, component=c)
        for c in ("real", "imag")
    ]
    survey = nsem.Survey([nsem.sources.Planewave(receivers, 1 / t) for t in line["period_s"]])
    z = sign * np.exp(line["values"][k]) * 4e-4 * np.pi
    error = np.abs(z) * line["errors"][k]
    observed = np.stack([z.real, z.imag], axis=1).ravel()
    measured = data.Data(survey, observed, standard_deviation=np.stack([error] * 2, axis=1).ravel())
    simulation = kind(mesh, survey=survey, sigmaMap=sigma, solver=SolverLU, solver_opts=tuned)
    misfits.append(data_misfit.L2DataMisfit(measured, simulation))

count, began_s = sum(each.nD for each in misfits), time.process_time()
smooth = regularization.WeightedLeastSquares(
    mesh, active_cells=ground, reference_model=start, alpha_s=1e-10, alpha_x=1, alpha_y=1
)
problem = inverse_problem.BaseInvProblem(
    misfits[0] + misfits[1],
    smooth,
    optimization.InexactGaussNewton(maxIter=7, cg_maxiter=10),
    beta=100,
)
steps = [
    directives.BetaSchedule(coolingFactor=4, coolingRate=1),
    directives.TargetMisfit(target=1.21 * count),
]
inversion.BaseInversion(problem, steps).run(start)
misfit, spent_s = np.sqrt(problem.phi_d / count), time.process_time() - began_s
megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
print(f"SimPEG: misfit {misfit:.2f} after {spent_s:.0f} s, in {megabytes:.0f} MB")
