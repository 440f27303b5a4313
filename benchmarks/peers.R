# Timings of R's msm, and of JAGS with its msm module, on cav and fev. Prints "name value" lines.
# Usage: Rscript peers.R msm | fev | jags
suppressMessages(library(msm))
start <- rbind(c(0, .25, 0, .25), c(.166, 0, .166, .166), c(0, .25, 0, .25), c(0, 0, 0, 0))

if (commandArgs(TRUE)[1] == "msm") {
  # The quicker of msm's default search and a rescaled one. The default can overflow, and then does not count.
  seconds <- function(covariates) {
    once <- function(control) tryCatch(
      system.time(suppressWarnings(msm(state ~ years, subject = PTNUM, data = cav, qmatrix = start,
                                       covariates = covariates, control = control)))[["elapsed"]],
      error = function(e) Inf
    )
    min(replicate(3, c(once(list()), once(list(fnscale = 4000)))))
  }
  cat("plain", seconds(NULL), "\ndage", seconds(~dage), "\n")
} else if (commandArgs(TRUE)[1] == "fev") {
  # From the starting values in msm's manual.
  rates <- rbind(c(0, exp(-6), exp(-9)), c(0, 0, exp(-6)), c(0, 0, 0))
  laws <- list(hmmNorm(100, 16), hmmNorm(54, 18), hmmIdent(999))
  once <- function() system.time(msm(fev ~ days, subject = ptnum, data = fev, qmatrix = rates, deathexact = 3,
                                     hmodel = laws))[["elapsed"]]
  cat("normal", min(replicate(3, once())), "\n")
} else {
  suppressMessages(library(rjags))
  load.module("msm", quiet = TRUE)
  at <- which(diff(cav$PTNUM) == 0)
  gap <- diff(cav$years)[at]
  model <- "model {
    for (i in 1:n) { to[i] ~ dmstate(from[i], gap[i], Q) }
    for (r in 1:7) { rate[r] ~ dgamma(0.5, prior) }
    for (a in 1:4) { for (b in 1:4) { Q[a, b] <- inprod(basis[a, b, ], rate) } }
  }"
  pairs <- which(start > 0, arr.ind = TRUE)
  basis <- array(0, c(4, 4, 7))
  basis[cbind(pairs, 1:7)] <- 1
  basis[cbind(pairs[, 1], pairs[, 1], 1:7)] <- -1
  data <- list(n = length(at), from = cav$state[at], to = cav$state[at + 1], gap = gap, basis = basis,
               prior = 0.4 * median(gap))
  inits <- list(rate = start[pairs], .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
  chain <- jags.model(textConnection(model), data, inits, n.adapt = 60, quiet = TRUE)
  time <- system.time(draws <- coda.samples(chain, "rate", 200, progress.bar = "none"))[["elapsed"]]
  cat("ess_per_second", min(effectiveSize(draws)) / time, "\n")
}
