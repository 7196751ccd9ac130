# Writes the files beside it, which test_r_files.py reads. It needs haven, bit64 and data.table.
library(haven)

survey <- tibble::tibble(
  school = labelled_spss(c(9, 97, 12, 16, 99, 10), c(Refused = 99), na_values = c(97, 99)),
  hours = labelled_spss(c(40, -1, 35, -8, 20, 999), na_values = 999, na_range = c(-Inf, -1)),
  town = labelled_spss(c("a", "zz", "b", "a", "b", "a"), c(Alton = "a", Bray = "b"), na_values = "zz"),
  sector = labelled(c(2, 1, 3, 1, NA, 2), c(farm = 1, mill = 2, shop = 3)),
  pay = labelled(c(310, 420, -9, 515, 280, 390), c(Refused = -9))
)
write_sav(survey, "survey.sav")
saveRDS(read_sav("survey.sav", user_na = TRUE), "survey.rds")

kinds <- data.frame(row.names = c("p", "q", "r"))
kinds$tagged <- labelled(c(1, tagged_na("a"), 2), c(low = 1, high = 2, skipped = tagged_na("a")))
kinds$id <- bit64::as.integer64(c("90071992547409931", NA, "-5"))
kinds$grade <- addNA(factor(c("b", NA, "a"), c("b", "a"), ordered = TRUE))
kinds$scaled <- scale(c(1, 2, 3))
kinds$pair <- cbind(low = 1:3, high = c(4L, NA, 6L))
kinds$bare <- matrix(letters[1:6], 3)
kinds$inner <- data.frame(u = c(TRUE, NA, FALSE))
kinds$bag <- list(1:2, NULL, function(x) x)
kinds$until <- as.Date(c("2001-02-03", "9999-12-31", NA))
kinds$day <- data.table::as.IDate(c("1500-01-01", NA, "2020-01-01"))
kinds$moment <- as.POSIXct(c("2001-02-03 04:05:06.5", "9999-12-31 23:59:59", NA), tz = "UTC")
kinds$named <- I(c(a = 1.5, b = NA, c = 3))
kinds$spelt <- as.character(c(1L, NA, 30L))
kinds$wait <- as.difftime(c(1, 2, NA), units = "days")
saveRDS(kinds, "kinds.rds")
suppressWarnings(write_sas(kinds["until"], "until.sas7bdat"))

table <- data.table::data.table(x = c(1, 2, 4), y = c(2L, 3L, 9L))
model <- lm(y ~ x, table)
twice <- compiler::cmpfun(function(x) 2 * x)
place <- new.env()
counts <- base::table(c(1, 1, 2))
save(twice, model, place, counts, table, file = "workspace.RData")
blob <- as.raw(1:3)
save(blob, table, file = "raw.RData")

# Text with no mark of its encoding, in the format that has no header to say it either.
unmarked <- rawToChar(as.raw(c(0x8a, 0x69, 0x62, 0x65, 0x6e, 0x69, 0x6b, 0xe8)))
saveRDS(data.frame(old = unmarked, marked = "\u0141\u00f3d\u017a"), "unmarked.rds", version = 2)
