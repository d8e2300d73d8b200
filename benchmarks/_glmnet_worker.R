# Cross-validates with glmnet's defaults, once for each line "folder family alpha" on standard
# input, and answers with the seconds and the least cross-validated deviance.

suppressMessages({library(Matrix); library(glmnet)})

load_task <- function(folder) {
  numbers <- function(name) {
    file <- file.path(folder, name)
    readBin(file, "double", file.size(file) / 8)
  }
  shape <- numbers("shape")
  X <- if (file.exists(file.path(folder, "indptr"))) {
    sparseMatrix(i = numbers("indices"), p = numbers("indptr"), x = numbers("X"), dims = shape,
                 index1 = FALSE)
  } else {
    matrix(numbers("X"), shape[1], shape[2])
  }
  list(X = X, y = numbers("y"), folds = numbers("folds") + 1)
}

requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  request <- strsplit(line, "\t")[[1]]
  task <- load_task(request[1])
  invisible(gc())
  began <- Sys.time()
  fit <- suppressWarnings(cv.glmnet(task$X, task$y, family = request[2], foldid = task$folds,
                                    alpha = as.numeric(request[3])))
  seconds <- as.numeric(Sys.time() - began, units = "secs")
  cat(seconds, min(fit$cvm), "\n")
  flush(stdout())
}
