# A loop of TMB fits to the data sets in grouped.csv. Usage: Rscript grouped.R CORES REPEATS
suppressMessages(library(TMB))
arguments <- as.integer(commandArgs(trailingOnly = TRUE))
report <- function(name, values) cat("result", name, sprintf("%.17g", values), "\n")
compile("grouped.cpp", flags = "-O2 -g0", framework = "TMBad", libtmb = FALSE)
dyn.load(dynlib("grouped"))
rows <- read.csv("grouped.csv")
sets <- split(rows[c("counts", "covariate", "group")], rows$set)

fit <- function(set) {
  start <- list(intercept = 0, slope = 0, log_sd = 0, effects = numeric(max(set$group) + 1))
  objective <- MakeADFun(as.list(set), start, random = "effects", DLL = "grouped", silent = TRUE)
  best <- nlminb(objective$par, objective$fn, objective$gr)
  sdreport(objective)
  best$objective
}
times <- numeric(arguments[2])
for (i in seq_along(times)) {
  times[i] <- system.time(found <- parallel::mclapply(sets, fit, mc.cores = arguments[1]))[["elapsed"]]
}
report("times", times)
report("objective", unlist(found))
