"""Currencies in price files, and prices that no market has."""

import datetime
import re
from pathlib import Path

import pytest

from ebus_gym import InputError
from ebus_gym.scenario import import_prices


def imported(header, cells, encoding="utf-8", **options):
    """Of a day on which every row ends in `cells`."""
    rows = [header, *(f"{hour:02d}:00;{cells}" for hour in range(24))]
    Path("p.csv").write_text("\n".join(rows), encoding)
    result = import_prices("p.csv", "paper", **options)
    return result.scenario.prices[0].per_kwh, "\n".join(result.notes)


@pytest.mark.parametrize(
    ("name", "per_mwh", "currency"),
    [
        ("Price (BGN/MWh)", 230, "BGN"),
        ("Fiyat (TL/MWh)", 2600, "TRY"),
        ("price_try_mwh", 2600, "TRY"),
        ("Cena [zł/MWh]", 450, "PLN"),
        ("Cena (Kč/MWh)", 2500, "CZK"),
        ("Ár (Ft/MWh)", 40_000, "HUF"),
        ("Цена (лв./МВтч)", 230, "BGN"),
        ("Ціна, грн/МВт·год", 5500, "UAH"),
        ("Pris (kr/MWh)", 900, "kr"),
        ("Price (¥/MWh)", 12_000, "¥"),
        ("価格(円/MWh)", 12_000, "JPY"),
        ("MCP (₹/MWh)", 4500, "INR"),
        ("MCP (Rs./MWh)", 4500, "rs"),
        ("PLD (R$/MWh)", 300, "BRL"),
        ("Pool price (C$/MWh)", 80, "CAD"),
        ("Price (R/MWh)", 2500, "ZAR"),
        ("Precio COP $/MWh", 400_000, "COP"),
        ("Price (ALL/MWh)", 11_000, "ALL"),
        ("Price in VND per MWh", 1_800_000, "VND"),
        ("Harga (Rp/MWh)", 1_400_000, "IDR"),
        ("SpotPriceDKK", 700, "DKK"),
    ],
)
def test_a_currency_is_noted_and_its_usual_prices_are_believed(name, per_mwh, currency):
    price, notes = imported(f"time;{name}", per_mwh)
    assert price == per_mwh / 1000 and f"Prices are in {currency}." in notes and "very high" not in notes


@pytest.mark.parametrize(
    ("header", "cells", "encoding", "currency"),
    [
        ("Prices in HUF/MWh\ntime;price", "2500", "utf-8", "HUF"),
        ("Currency: TRY\ntime;price per MWh", "2500", "utf-8", "TRY"),
        ("time;Price [EUR/MWh];Currency", "2500;CZK", "utf-8", "CZK"),
        ("time;price per MWh", "2 500,00 Kč", "utf-8", "CZK"),
        ("time;price per MWh", "₺2.500,00", "utf-8", "TRY"),
        ("time;Cena (Kč/MWh)", "2500", "cp1250", "CZK"),
        ("time;Cena (zł/MWh)", "2500", "cp1250", "PLN"),
        ("time;Цена (лв/MWh)", "2500", "cp1251", "BGN"),
    ],
)
def test_a_currency_is_found_in_titles_cells_and_old_code_pages(header, cells, encoding, currency):
    price, notes = imported(header, cells, encoding)
    assert price == 2.5 and f"Prices are in {currency}." in notes


@pytest.mark.parametrize(
    "header",
    ["time;Price (EUR/MWh)", "Try our app for all top zones (All)\ntime;price per MWh", "time;FR price per MWh"],
)
def test_the_euro_and_plain_words_get_no_note(header):
    assert "Prices are in" not in imported(header, 80)[1]


@pytest.mark.parametrize(("rate", "currency"), [(1, "DKK"), (0.13, "EUR")])
def test_the_scenario_takes_the_currency_of_prices_that_are_not_converted(rate, currency):
    Path("p.csv").write_text("time;Price (DKK/MWh)\n00:00;700\n12:00;900\n")
    assert import_prices("p.csv", "town", exchange_rate=rate).scenario.currency == currency


def test_of_several_currencies_the_euro_is_taken():
    assert imported("time;PTF (TL/MWh);PTF (USD/MWh);PTF (EUR/MWh)", "2600;60;52")[0] == 0.052


def test_prices_are_judged_after_the_exchange_rate():
    price, notes = imported("Saat;Fiyat (TL/MWh)", "2610,50", exchange_rate=0.02)
    assert price == 0.05221 and "in TRY, and were multiplied by 0.02" in notes and "very high" not in notes
    assert imported("time;price (zz/kWh)", 40, exchange_rate=0.0025)[0] == 0.1
    with pytest.raises(InputError, match=r"52\.2 a kWh or more, which no market has"):
        imported("time;Fiyat (TL/kWh)", 2610, exchange_rate=0.02)


def test_a_rate_into_a_weak_currency_is_allowed_with_a_note():
    price, notes = imported("time;EUR/MWh", 100, exchange_rate=400)
    assert price == 40 and "reach 40 a kWh, which is very high" in notes


@pytest.mark.parametrize(
    ("name", "cell", "options", "first_cure"),
    [
        ("price (zz/MWh)", 2800, {}, 2.8),
        ("EUR/kWh", 80, {}, 0.08),
        ("EUR/MWh", 80, {"unit": "kwh"}, 0.08),
        ("EUR/MWh", 800, {"unit": "cents"}, 0.8),
        ("ct/kWh", 900, {}, 0.009),
        ("TL/MWh", 2600, {"exchange_rate": 50}, 0.052),
    ],
)
def test_every_option_that_a_refusal_offers_works(name, cell, options, first_cure):
    with pytest.raises(InputError, match="which no market has") as refusal:
        imported(f"time;{name}", cell, **options)
    advice = str(refusal.value).partition("no market has")[2]
    cures = [{"exchange_rate": float(rate)} for rate in re.findall(r"--exchange-rate ([\d.]+\d)", advice)]
    cures += [{"unit": unit} for unit in re.findall("mwh|kwh|cents", advice)]
    prices = [imported(f"time;{name}", cell, **options | cure)[0] for cure in cures]
    assert prices[0] == pytest.approx(first_cure)


def test_only_the_wanted_day_must_be_believable():
    rows = [f"2024-03-0{day} {hour}:00;{80 if day == 5 else 3000}" for day in (4, 5, 6) for hour in range(24)]
    Path("p.csv").write_text("\n".join(["time;EUR/MWh", *rows]))
    assert import_prices("p.csv", "paper", datetime.date(2024, 3, 5)).scenario.prices[0].per_kwh == 0.08


@pytest.mark.parametrize(
    ("name", "cell", "per_kwh", "currency"),
    [
        ("Price (p/kWh)", 25, 0.25, "GBP"),
        ("Pris (øre/kWh)", 250, 2.5, "kr"),
        ("Cena (gr/kWh)", 60, 0.6, "PLN"),
        ("Preis (Rp./kWh)", 25, 0.25, "CHF"),
        ("Tarif (Rp/kWh)", 1400, 1400, "IDR"),
        ("DollarsPerMegawattHour", 90, 0.09, "dollars"),
    ],
)
def test_a_minor_unit_or_a_word_tells_the_currency(name, cell, per_kwh, currency):
    price, notes = imported(f"time;{name}", cell)
    assert price == pytest.approx(per_kwh) and f"Prices are in {currency}." in notes


@pytest.mark.parametrize(
    ("name", "encoding", "currency"),
    [
        ("システムプライス(円/kWh)", "cp932", "JPY"),
        ("电价(元/kWh)", "gbk", "CNY"),
        ("Цена, руб./кВт·ч", "cp1251", "RUB"),
    ],
)
def test_the_currency_is_read_in_its_own_code_page(name, encoding, currency):
    assert f"Prices are in {currency}." in imported(f"time;{name}", 9, encoding)[1]


def test_a_rate_for_a_weak_currency_is_not_applied_to_the_euros_beside_it():
    header = "time;PTF (TL/MWh);PTF (EUR/MWh)"
    with pytest.raises(InputError, match="Choose one with --column"):
        imported(header, "2600;52", exchange_rate=0.02)
    assert imported(header, "2600;52", exchange_rate=0.02, column="TL")[0] == 0.052
    assert imported(header, "2600;52", exchange_rate=1.1)[0] == 0.0572


@pytest.mark.parametrize(("currency", "per_kwh"), [("KWD", 0.025), ("JOD", 0.025), ("AED", 0.25)])
def test_a_dinar_has_a_thousand_fils_and_a_dirham_a_hundred(tmp_path, currency, per_kwh):
    (tmp_path / "tariff.csv").write_text(f"time,price ({currency} fils/kWh)\n00:00,25\n12:00,30\n22:00,25\n")
    assert import_prices(tmp_path / "tariff.csv", "paper").scenario.prices[0].per_kwh == pytest.approx(per_kwh)


def test_fils_of_no_named_currency_are_asked_about():
    with pytest.raises(InputError, match=r"1,000 fils.*--unit cents"):
        imported("time;price (fils/kWh)", 25)
    assert imported("time;price (fils/kWh)", 25, unit="cents")[0] == 0.25


def test_hundredths_that_are_called_crowns_are_refused():
    with pytest.raises(InputError, match=r"85 a kWh or more.*--unit cents"):
        imported("time;Pris (SEK/kWh)", 85)


def test_very_low_prices_are_noted():
    assert "very low" in imported("time;EUR/MWh", "0,08")[1]


def test_of_several_auctions_the_first_is_taken():
    rows = [f"{hour}:00;Sequence {auction};{80 * auction}" for hour in range(24) for auction in (2, 1)]
    Path("p.csv").write_text("\n".join(["time;Sequence;EUR/MWh", *rows]))
    result = import_prices("p.csv", "paper")
    assert result.scenario.prices[0].per_kwh == 0.08 and "'sequence 1' was used" in "".join(result.notes)


def test_a_column_of_time_zones_holds_no_bidding_zones():
    Path("p.csv").write_text("von;Zeitzone;ct/kWh\n00:00;CET;10\n07:00;CEST;20\n")
    assert [price.per_kwh for price in import_prices("p.csv", "paper").scenario.prices] == [0.1, 0.2]
