"""The spawn index, the escapement model and the trawl forecast: tables in, tables out."""
