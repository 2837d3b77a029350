# Times one of TMB's own examples. Usage: Rscript tmb_example.R NAME REPEATS, in a copy of their
# folder. Its script is run once, to compile it and to learn the arguments of its last fit.
suppressMessages(library(TMB))
arguments <- commandArgs(trailingOnly = TRUE)
report <- function(name, values) cat("result", name, sprintf("%.17g", values), "\n")
seen <- new.env()
script <- new.env()
script$compile <- function(...) NULL
script$MakeADFun <- function(...) {
  seen$model <- list(..., silent = TRUE)
  do.call(TMB::MakeADFun, seen$model)
}
script$nlminb <- function(start, objective, gradient, ...) {
  seen$bounds <- list(...)
  stats::nlminb(start, objective, gradient, ...)
}
script$runSymbolicAnalysis <- function(objective) {
  seen$analyse <- TRUE
  try(TMB::runSymbolicAnalysis(objective), silent = TRUE)
}

compiling <- system.time(
  TMB::compile(paste0(arguments[1], ".cpp"), flags = "-O2 -g0", framework = "TMBad", libtmb = FALSE)
)[["elapsed"]]
source(paste0(arguments[1], ".R"), local = script)

fit <- function() {
  objective <- do.call(TMB::MakeADFun, seen$model)
  if (isTRUE(seen$analyse)) script$runSymbolicAnalysis(objective)
  best <- do.call(nlminb, c(list(objective$par, objective$fn, objective$gr), seen$bounds))
  sdreport(objective)
  seen$objective <- best$objective
}
report("times", replicate(as.integer(arguments[2]), system.time(fit())[["elapsed"]]))
report("compiling", compiling)
report("objective", seen$objective)
