# TMB's side of the benchmark. Usage: Rscript peer.R TEMPLATE CORES REPEATS
# Reads TEMPLATE.cpp and TEMPLATE-input.R in the working folder; prints "name value..." lines.
suppressMessages(library(TMB))
arguments <- commandArgs(trailingOnly = TRUE)
template <- arguments[1]
cores <- as.integer(arguments[2])
repeats <- as.integer(arguments[3])
report <- function(name, values) cat("result", name, sprintf("%.17g", values), "\n")
seconds <- function(work) system.time(work, gcFirst = FALSE)[["elapsed"]]

if (!file.exists(dynlib(template))) {
  compile(paste0(template, ".cpp"), flags = "-O2 -g0", framework = "TMBad", libtmb = FALSE)
}
dyn.load(dynlib(template))
stocks <- dget(paste0(template, "-input.R"))
tape <- function(stock) MakeADFun(stock$data, stock$start, DLL = template, silent = TRUE)

fit <- function(stock, errors) {
  objective <- tape(stock)
  limits <- list(iter.max = 5000, eval.max = 10000)
  x <- nlminb(objective$par, objective$fn, objective$gr, control = limits)$par
  # One Hessian serves the Newton steps, the test of convergence and the standard errors.
  hessian <- optimHess(x, objective$fn, objective$gr)
  root <- chol(hessian)
  for (step in 1:10) {
    gradient <- drop(objective$gr(x))
    if (max(abs(gradient)) < 1e-4) break
    x <- x - backsolve(root, backsolve(root, gradient, transpose = TRUE))
  }
  last_error <- NA
  if (errors) {
    found <- sdreport(objective, par.fixed = x, hessian.fixed = hessian, getReportCovariance = FALSE)
    last_error <- tail(found$sd[names(found$value) == "log_biomass"], 1)
  }
  c(objective$fn(x), max(abs(objective$gr(x))), last_error)
}
fit_all <- function(errors) {
  simplify2array(parallel::mclapply(stocks, fit, errors, mc.cores = cores, mc.preschedule = FALSE))
}

found <- fit_all(TRUE)
report("first", proc.time()[["elapsed"]])
report("objective", found[1, ])
report("max_gradient", found[2, ])
report("last_error", found[3, ])
report("fit", replicate(repeats, seconds(fit_all(FALSE))))
report("errors", replicate(repeats, seconds(fit_all(TRUE))))
tapes <- lapply(stocks, tape)
gradients <- function() for (each in tapes) for (i in 1:400) each$gr(each$par)
report("gradient", replicate(repeats, seconds(gradients())) / (400 * length(tapes)))
report("version", as.numeric(unlist(packageVersion("TMB"))))
