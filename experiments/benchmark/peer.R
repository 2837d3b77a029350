# TMB's side of the benchmark. Usage: Rscript peer.R TEMPLATE FLAGS CORES WORK REPEATS
# WORK is compile or fit. It reads TEMPLATE.cpp and input.R in the working
# folder, and prints lines of "result name value...".
suppressMessages(library(TMB))
arguments <- commandArgs(trailingOnly = TRUE)
template <- arguments[1]
cores <- as.integer(arguments[3])
work <- arguments[4]
repeats <- as.integer(arguments[5])
report <- function(name, values) cat("result", name, sprintf("%.17g", values), "\n")
seconds <- function(work) system.time(work, gcFirst = FALSE)[["elapsed"]]

if (!file.exists(dynlib(template))) {
  flags <- paste0("-", arguments[2], " -g0")
  compile(paste0(template, ".cpp"), flags = flags, framework = "TMBad", libtmb = FALSE)
}
if (work == "compile") quit()
dyn.load(dynlib(template))
stocks <- dget("input.R")
tape <- function(stock) {
  random <- if (length(stock$start$integrated)) "integrated"
  MakeADFun(stock$data, stock$start, random = random, DLL = template, silent = TRUE)
}

fit <- function(stock) {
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
  found <- list(objective = objective$fn(x), max_gradient = max(abs(gradient)))
  all <- sdreport(objective, par.fixed = x, hessian.fixed = hessian, getReportCovariance = FALSE)
  c(found, list(log_se = all$sd[names(all$value) == "log_biomass"]))
}

times <- numeric(repeats)
for (i in seq_len(repeats)) {
  times[i] <- seconds(
    found <- parallel::mclapply(stocks, fit, mc.cores = cores, mc.preschedule = FALSE)
  )
}
for (each in found) if (inherits(each, "try-error")) stop(each)
report("times", times)
for (name in names(found[[1]])) report(name, unlist(lapply(found, `[[`, name)))
