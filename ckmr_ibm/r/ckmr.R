# Defines `ckmr`, a list of the functions of ckmr_ibm that takes and gives data frames:
#
#   source(reticulate::import("ckmr_ibm.r")$FILE)

ckmr <- local({
  bridge <- reticulate::import("ckmr_ibm.r", convert = FALSE)
  to_r <- reticulate::py_to_r

  # fread gives long ids, such as PIT tags, as integer64, whose bits mean nothing as a double.
  as_digits <- function(x) {
    if (!inherits(x, "integer64")) return(x)
    if (!requireNamespace("bit64", quietly = TRUE)) {
      stop("Install the package bit64, or read long ids as text.", call. = FALSE)
    }
    as.character(x)
  }

  in_python <- function(result) {
    live <- attr(result, "python")
    if (!is.null(live) && !reticulate::py_is_null_xptr(live)) return(live)
    saved <- attr(result, "saved")
    live <- if (is.raw(saved)) bridge$restored(saved)
    if (is.null(live) || inherits(live, "python.builtin.NoneType")) {
      stop(
        "This result was saved with other versions of ckmr-ibm or its libraries. Make it again ",
        "with out = \"folder\", and get it back with ckmr$load(\"folder\").", call. = FALSE
      )
    }
    live
  }

  as_cells <- function(column) {
    column <- as_digits(column)
    if (!is.numeric(column) && !is.logical(column)) column <- enc2utf8(as.character(column))
    cells <- as.list(unname(as.vector(column)))
    cells[is.na(column)] <- list(NULL)
    cells
  }
  as_names <- function(names) if (length(names)) as_cells(names)

  to_python <- function(x) {
    if (inherits(x, "ckmr_result")) return(in_python(x))
    if (is.null(x) || inherits(x, "python.builtin.object")) return(x)
    if (is.matrix(x) && is.numeric(x) && length(x)) {
      content <- writeBin(as.double(x), raw())
      return(bridge$matrix(content, nrow(x), as_names(rownames(x)), as_names(colnames(x))))
    }
    if (is.matrix(x)) x <- as.data.frame(x)
    if (is.data.frame(x)) {
      rows <- attr(x, "row.names")
      columns <- unname(lapply(x, as_cells))
      return(bridge$table(as_cells(names(x)), columns, if (is.character(rows)) as_cells(rows)))
    }
    if (isS4(x)) stop("Give a genlight as as.matrix(gl).", call. = FALSE)
    if (is.list(x) || length(x) != 1 || !is.null(names(x))) return(lapply(as.list(x), to_python))
    if (is.na(x)) return(NULL)
    if (inherits(x, "integer64")) x <- as.numeric(as_digits(x))
    # R writes a seed or a count as 1, which Python would take for 1.0.
    if (is.numeric(x) && x == round(x) && abs(x) < 2^31) return(as.integer(x))
    if (is.factor(x)) x <- as.character(x)
    # On Windows, R's home is not Python's.
    if (is.character(x) && grepl("^~($|[/\\\\])", x)) path.expand(x) else x
  }

  as_data_frame <- function(columns) {
    vectors <- lapply(columns, function(column) {
      values <- as.vector(unlist(column$values), column$mode)
      values[as.integer(unlist(column$missing))] <- NA
      values
    })
    as.data.frame(vectors, stringsAsFactors = FALSE, check.names = FALSE)
  }

  wrap <- function(name) {
    function(...) {
      given <- lapply(list(...), to_python)
      named <- if (is.null(names(given))) logical(length(given)) else nzchar(names(given))
      answer <- bridge$call(name, unname(given[!named]), given[named])
      plain <- to_r(reticulate::py_get_item(answer, "plain"))
      if (!is.null(plain[["error"]])) stop(plain[["error"]], call. = FALSE)
      if (!is.null(plain[["value"]])) return(plain[["value"]])
      if (!is.null(plain[["table"]])) return(as_data_frame(plain[["table"]]))
      for (text in plain[["warnings"]]) warning(text, call. = FALSE)
      structure(
        c(
          lapply(plain[["tables"]], as_data_frame),
          plain[["summary"]],
          list(notes = unlist(plain[["notes"]]), warnings = unlist(plain[["warnings"]]))
        ),
        python = reticulate::py_get_item(answer, "python"),
        saved = plain[["saved"]],
        text = plain[["text"]],
        class = "ckmr_result"
      )
    }
  }

  dosages <- function(genotyped) {
    found <- to_r(bridge$dosages(to_python(genotyped)))
    calls <- as.integer(found$content)
    calls[calls == 3] <- NA
    matrix(calls, length(found$samples), dimnames = list(found$samples, found$loci))
  }

  registerS3method("print", "ckmr_result", function(x, ...) {
    cat(attr(x, "text"), "\n")
    invisible(x)
  })
  c(sapply(to_r(bridge$FUNCTIONS), wrap, simplify = FALSE), dosages = dosages)
})
