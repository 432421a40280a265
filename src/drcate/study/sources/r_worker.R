# Serves the calls of one R method or generator to r_process.py, over the two pipes whose numbers are its arguments.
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
    colnames(values) <- sprintf("%s%d", letter, seq_len(ncol(values)))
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
    if (is.null(names(parts)) || !all(vapply(parts, function(part) is.numeric(part) || all(is.na(part)), TRUE))) {
      stop("The function must return the effects, or a named list of numbers such as list(effect =, stderr =).")
    }
    lapply(parts, as.double)
  }

  as_data <- function(returned) {
    if (is.list(returned) && is.null(names(returned)) && length(returned) == 4) {
      names(returned) <- c("x", "t", "y", "effect")
    }
    if (!is.list(returned) || is.null(returned[["x"]])) stop("The generator must return list(x =, t =, y =, effect =).")
    returned$x <- as.matrix(returned$x)
    parts <- Filter(Negate(is.null), returned)
    if (!all(vapply(parts, function(part) is.numeric(part) || is.logical(part), TRUE))) {
      stop("The generator must return numbers. Turn factors into indicators, as with model.matrix.")
    }
    c(lapply(parts, as.double), list("rows of x" = as.double(nrow(returned$x))))
  }
  read_sample <- function(sizes, columns) {
    sample <- list(x = read_matrix(sizes$rows, "x"), v = read_matrix(sizes$rows, "v"))
    at <- list(x = read_matrix(sizes$points, "x"), v = read_matrix(sizes$points, "v"))
    for (name in columns) {
      values <- read_numbers()
      if (name %in% c("clusters", "strata")) values <- as.integer(values)
      if (name == "propensity" && length(values) > sizes$rows) values <- matrix(values, sizes$rows)
      if (name == "at t") {
        at$t <- values
      } else if (startsWith(name, "truth ")) {
        sample$truth[[substring(name, 7)]] <- values
      } else {
        sample[[name]] <- values
      }
    }
    list(sample = sample, at = at)
  }

  # Every reader of base R goes through a connection, and those of packages first look the path up.
  read <- written <- character()
  installed <- paste0(normalizePath(c(R.home(), .libPaths())), "/")
  note <- function(paths, mode = "r") {
    if (!is.character(paths)) return()
    paths <- paths[!is.na(paths) & nzchar(paths)]
    paths <- ifelse(grepl("^[/~]", paths), sub("^~", Sys.getenv("HOME"), paths), file.path(getwd(), paths))
    paths <- paths[!vapply(paths, function(path) any(startsWith(path, c(installed, tempdir(), "/dev/", "/proc/"))), TRUE)]
    if (grepl("^[wa]", mode)) written <<- union(written, paths) else read <<- union(read, paths[!dir.exists(paths)])
  }
  watch <- function(names, tracer) {
    for (name in names) suppressMessages(trace(name, tracer, print = FALSE, where = baseenv()))
  }
  watch(c("file", "gzfile", "bzfile", "xzfile"), bquote(.(note)(description, open)))
  watch(c("normalizePath", "path.expand"), bquote(.(note)(path)))
  watch("file.info", bquote(.(note)(c(...))))

  known_versions <- character()
  write_news <- function() {
    write_texts(read)
    write_texts(written)
    read <<- written <<- character()
    loaded <- setdiff(loadedNamespaces(), names(known_versions))
    found <- vapply(loaded, function(name) format(getNamespaceVersion(name)), "")
    known_versions <<- c(known_versions, found)
    is_of_r <- found == known_versions[["base"]]
    write_texts(c("R", sprintf("R package %s", loaded[!is_of_r])))
    write_texts(c(known_versions[["base"]], found[!is_of_r]))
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
    is_fit <- read_text() == "fit"
    options <- eval(str2lang(read_text()), baseenv())
    columns <- eval(str2lang(read_text()), baseenv())
    sizes <- as.list(stats::setNames(read_numbers(), c("rows", "points", "seed", "level")))
    if (is_fit) list2env(read_sample(sizes, columns), environment())
    if (is_fit && "interval_level" %in% setdiff(arguments, names(options))) options$interval_level <- sizes$level

    problem <- NULL
    warned <- NULL
    set.seed(sizes$seed, "Mersenne-Twister", "Inversion", "Rejection")
    start <- proc.time()
    parts <- tryCatch(
      withCallingHandlers(
        if (is_fit) {
          as_parts(do.call("method", c(alist(sample, at), options)))
        } else {
          as_data(do.call("method", c(list(sizes$rows), options)))
        },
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
    write_news()
  }
})
