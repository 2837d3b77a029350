# Simulates counts, fits them with TMB, and writes the data and the answers as JSON:
#   Rscript experiments/poisson_tmb/poisson.R tests/inference/poisson_tmb.json
library(TMB)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
out <- file.path(normalizePath(dirname(commandArgs(TRUE)[1])), basename(commandArgs(TRUE)[1]))
invisible(file.copy(file.path(here, "poisson.cpp"), tempdir()))
setwd(tempdir())
compile("poisson.cpp", flags = "-O0")
dyn.load(dynlib("poisson"))

set.seed(1)
years <- 40
year <- rep(seq_len(years), each = 3)
covariate <- round(rnorm(length(year)), 2)
effects <- arima.sim(list(ar = 0.6), years, sd = 0.6)
counts <- rpois(length(year), exp(0.5 + 0.4 * covariate + effects[year]))
data <- list(counts = counts, covariate = covariate, year = year - 1L)
start <- list(intercept = 0, slope = 0, log_sd = 0, atanh_correlation = 0, effects = numeric(years))

model <- MakeADFun(data, start, random = "effects", DLL = "poisson", silent = TRUE,
                   inner.control = list(maxit = 1000, tol = 1e-14, grad.tol = 1e-12))
best <- nlminb(model$par, model$fn, model$gr)$par
# nlminb stops a little short, so finish with Newton's method.
hessian <- function() optimHess(best, model$fn, model$gr, control = list(ndeps = rep(1e-4, 4)))
for (step in 1:3) best <- best - solve(hessian(), as.vector(model$gr(best)))
curvature <- hessian()
objective <- model$fn(best)
report <- sdreport(model, par.fixed = best, hessian.fixed = curvature)
found <- summary(report, c("fixed", "random"))

fields <- c(data, list(objective = objective, estimates = found[, 1], errors = found[, 2],
                       last_rate = c(report$value, report$sd)))
lines <- vapply(fields, function(x) paste(sprintf("%.12g", x), collapse = ", "), "")
writeLines(c("{", paste(sprintf('  "%s": [%s]', names(fields), lines), collapse = ",\n"), "}"), out)
