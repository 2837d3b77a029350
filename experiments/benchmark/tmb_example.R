# Times one of TMB's own examples. Usage: Rscript tmb_example.R NAME REPEATS LEVEL, in a copy of
# their folder. Its script runs until it begins the fit with random effects, whose arguments are
# kept. That fit is then timed, with its errors; a long one is not repeated.
suppressMessages(library(TMB))
arguments <- commandArgs(trailingOnly = TRUE)
report <- function(name, values) cat("result", name, sprintf("%.17g", values), "\n")
seen <- new.env()
script <- new.env()
script$compile <- function(...) NULL
script$MakeADFun <- function(...) {
  seen$model <- list(..., silent = TRUE)
  if (is.null(seen$model$random)) return(do.call(TMB::MakeADFun, seen$model))
  values <- seen$model[[2]]
  outer <- values[!names(values) %in% seen$model$random]
  list(par = setNames(unlist(outer), rep(names(outer), lengths(outer))))
}
script$nlminb <- function(start, objective, gradient, ...) {
  if (is.null(seen$model$random)) return(stats::nlminb(start, objective, gradient, ...))
  seen$bounds <- list(...)
  invokeRestart("leave")
}
script$runSymbolicAnalysis <- function(objective) seen$analyse <- TRUE

flags <- paste0("-", arguments[3], " -g0")
compile(paste0(arguments[1], ".cpp"), flags = flags, framework = "TMBad", libtmb = FALSE)
withRestarts(source(paste0(arguments[1], ".R"), local = script), leave = function() NULL)

fit <- function() {
  objective <- do.call(TMB::MakeADFun, seen$model)
  if (isTRUE(seen$analyse)) try(TMB::runSymbolicAnalysis(objective), silent = TRUE)
  best <- do.call(nlminb, c(list(objective$par, objective$fn, objective$gr), seen$bounds))
  sdreport(objective)
  seen$objective <- best$objective
}
times <- numeric(0)
while (length(times) < as.integer(arguments[2]) && sum(times) < 5) {
  times <- c(times, system.time(fit())[["elapsed"]])
}
report("times", times)
report("objective", seen$objective)
