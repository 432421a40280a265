# Serves the fits of one R function to r_process.py, over the two pipes whose numbers are its arguments.
# A message is a series of blocks, each of which is its length in bytes and then those bytes.
local({
  pipes <- paste0("/dev/fd/", commandArgs(trailingOnly = TRUE))
  requests <- file(pipes[1], "rb", raw = TRUE)
  replies <- file(pipes[2], "wb", raw = TRUE)

  read_block <- function() {
    size <- readBin(requests, "integer")
    if (length(size) == 0) quit(save = "no")
    readBin(requests, "raw", size)
  }
  read_text <- function() rawToChar(read_block())
  read_numbers <- function() {
    block <- read_block()
    readBin(block, "double", length(block) / 8)
  }
  read_matrix <- function(rows, letter) {
    values <- matrix(read_numbers(), rows)
    colnames(values) <- paste0(letter, seq_len(ncol(values)))
    values
  }
  write_block <- function(values) {
    block <- writeBin(values, raw())
    writeBin(length(block), replies)
    writeBin(block, replies)
    flush(replies)
  }
  write_texts <- function(texts) write_block(enc2utf8(as.character(texts)))

  as_parts <- function(returned) {
    if (!is.list(returned)) returned <- list(effect = returned)
    if (is.null(names(returned)) && length(returned) == 2) names(returned) <- c("effect", "stderr")
    parts <- Filter(Negate(is.null), as.list(returned))
    if (is.null(names(parts)) || !all(vapply(parts, is.numeric, TRUE))) {
      stop("The function must return the effects, or a named list of numbers such as list(effect =, stderr =).")
    }
    lapply(parts, as.double)
  }

  file <- read_text()
  name <- read_text()
  problem <- NULL
  method <- tryCatch(
    {
      suppressPackageStartupMessages(source(file, chdir = TRUE))
      get(name, globalenv(), mode = "function", inherits = FALSE)
    },
    error = function(error) problem <<- conditionMessage(error)
  )
  arguments <- if (is.null(problem)) names(formals(method))
  write_texts(problem)
  write_texts(arguments)

  repeat {
    options <- eval(str2lang(read_text()), baseenv())
    sizes <- as.list(stats::setNames(read_numbers(), c("rows", "points", "seed", "level")))
    sample <- list(x = read_matrix(sizes$rows, "x"), v = read_matrix(sizes$rows, "v"))
    sample$t <- read_numbers()
    sample$y <- read_numbers()
    clusters <- read_numbers()
    if (length(clusters) > 0) sample$clusters <- as.integer(clusters)
    at <- list(x = read_matrix(sizes$points, "x"), v = read_matrix(sizes$points, "v"))
    if ("interval_level" %in% setdiff(arguments, names(options))) options$interval_level <- sizes$level

    problem <- NULL
    warned <- NULL
    set.seed(sizes$seed, "Mersenne-Twister", "Inversion", "Rejection")
    start <- proc.time()
    parts <- tryCatch(
      withCallingHandlers(
        as_parts(do.call("method", c(alist(sample, at), options))),
        warning = function(warning) {
          warned <<- union(warned, conditionMessage(warning))
          tryInvokeRestart("muffleWarning")
        }
      ),
      error = function(error) {
        problem <<- conditionMessage(error)
        list()
      }
    )
    write_texts(problem)
    write_texts(warned)
    write_block(sum((proc.time() - start)[c("user.self", "sys.self")]))
    write_texts(names(parts))
    for (part in parts) write_block(part)
  }
})
