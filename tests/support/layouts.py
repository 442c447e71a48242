"""One meter's data in the layouts that utilities and loggers use. Each takes a `Meter`."""

from datetime import timedelta, timezone
from itertools import accumulate, zip_longest

from support.exports import comma, green_button, in_utc, lines

MINUTE = timedelta(minutes=1)


def account_preamble_and_inclusive_ends(meter):
    return lines(
        "Name,Solar Gas Ltd",
        'Address,"1 W Water St, Springfield"',
        "Account Number,1234567890",
        "",
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        (
            f"Electric usage,{a:%Y-%m-%d,%H:%M},{b - MINUTE:%H:%M},{kwh},kWh,${kwh / 5:.2f},"
            for a, b, kwh, _ in meter
        ),
    )


def rows_labelled_by_direction_and_tariff(meter):
    return lines(
        "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Register;Volume;Eenheid;Status",
        (
            f'{a:%d-%m-%Y;%H:%M:%S};{b:%d-%m-%Y;%H:%M:%S};="541400000000000001";'
            f"{way} {'Dag' if 7 <= a.hour < 22 else 'Nacht'};{comma(value)};kWh;"
            f"{'Geschat' if a.hour == 5 else 'Uitgelezen'}"
            for a, b, kwh, _ in meter
            for way, value in (("Afname", kwh), ("Injectie", 0.25))
        ),
    )


def gas_and_electricity_rows(meter):
    return lines(
        "Datum,Type,Piek,Verbruik,Teruglevering",
        (
            f"{a.isoformat()},{kind},{str(a.hour > 6).lower()},{value},0.1"
            for a, _, kwh, _ in meter
            for kind, value in (("Gas", 0.3), ("Elektriciteit", kwh))
        ),
    )


def tariff_columns_beside_returns_and_gas(meter):
    return lines(
        "Hour Start,Electricity 1 (Low Tariff),Electricity 2 (Normal Tariff),"
        "Electricity 1 Returned (Low Tariff),Gas",
        (f"{a.isoformat()},{k * (a.hour < 7)},{k * (a.hour >= 7)},0.2,0.4" for a, _, k, _ in meter),
    )


def tariff_columns_empty_out_of_turn(meter):
    return lines(
        "datum_tijd;levering_normaal;levering_laag;teruglevering_normaal;buitentemperatuur",
        (
            f"{a:%d-%m-%Y %H:%M:%S %z};{f'{comma(k)};' if a.hour > 6 else f';{comma(k)}'};0,1;12,5"
            for a, _, k, _ in meter
        ),
    )


def power_stamped_at_the_end(meter):
    return lines(
        "Contador;12345678",
        "Data de início;2026/01/01",
        "Potência contratada;6,9 kVA",
        "Data;Hora;Consumo registado, Ativa (kW);Injeção registada, Ativa (kW);Estado",
        (
            f"{b:%Y/%m/%d;%H:%M};{comma(round(k * 60 / meter.minutes, 3))};0;Real"
            for _, b, k, _ in meter
        ),
    )


def unit_in_a_table_of_details(meter):
    return lines(
        "Identifiant;Type de donnees;Date de debut;Date de fin;Grandeur physique;Unite",
        "12345678901234;Courbe de charge;01/01/2026;31/12/2026;Energie active;W",
        "Horodate;Valeur",
        (f"{b.isoformat()};{k * 60_000 / meter.minutes:.0f}" for _, b, k, _ in meter),
    )


def newest_first_with_the_unit_in_a_label(meter):
    return lines(
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        (
            f"10000000001,000000000024,{v * 60 / meter.minutes:.3f},Active {way} Interval (kW),"
            f"{b:%d-%m-%Y %H:%M}"
            for _, b, kwh, _ in reversed(list(meter))
            for way, v in (("Import", kwh), ("Export", 0.5))
        ),
    )


def days_that_end_at_24(meter):
    def end(a):
        minutes = a.hour * 60 + a.minute + meter.minutes
        return f"{a:%d.%m.%Y};{minutes // 60:02}:{minutes % 60:02}"

    return lines(
        "Datum;Uhrzeit;1-1:1.29.0 [kWh];1-1:2.29.0 [kWh];1-1:5.29.0 [kvarh]",
        (f"{end(a)};{comma(k)};0,2;0,1" for a, _, k, _ in meter),
    )


def days_that_end_at_00_of_the_same_date(meter):
    return lines("Date,Time,kWh", (f"{a:%Y-%m-%d},{b:%H:%M},{k}" for a, b, k, _ in meter))


def numbered_periods(meter):
    return lines(
        "CUPS;Fecha;Hora;AE_kWh;Vertido_kWh;Metodo_obtencion",
        (
            f"ES0001XY;{day:%d/%m/%Y};{n};{comma(k)};0,1;R"
            for day, values in meter.by_day()
            for n, k in enumerate(values, 1)
        ),
    )


def row_per_day_with_numbered_columns(meter):
    count = 1500 // meter.minutes
    return lines(
        "Account,Date,Direction,Units," + ",".join(f"P{n + 1}" for n in range(count)) + ",Total",
        (
            f"42,{day:%m/%d/%Y},{way},kWh,{','.join(map(str, row))}{',' * (count - len(row))},99"
            for day, values in meter.by_day()
            for way, row in (("Delivered", values), ("Received", [0.5] * len(values)))
        ),
    )


def phases_logged_in_utc(meter):
    titles = (f"{kind} energy Wh ({phase})" for phase in "ABC" for kind in ("Active", "Returned"))
    return lines(
        f"Date/time UTC,{','.join(titles)},Min V,Max V",
        (
            f"{in_utc(a):%Y-%m-%d %H:%M},{k * 500:.2f},1,{k * 300:.2f},2,{k * 200:.2f},3,228,231"
            for a, _, k, _ in meter
        ),
    )


def phases_with_their_total(meter):
    return lines(
        "timestamp,L1 (W),L2 (W),L3 (W),Total (W),Voltage (V)",
        (
            f"{a.timestamp() * 1000:.0f},{w * 0.5},{w * 0.25},{w * 0.25},{w},230"
            for a, _, k, _ in meter
            for w in [round(k * 60_000 / meter.minutes)]
        ),
    )


def solar_monitor_with_thousands_and_a_total(meter):
    return lines(
        "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),"
        "Imported from Grid (Wh)",
        (f'{a:%m/%d/%Y %H:%M},5,"3,000",0,"{round(k * 1000):,}"' for a, _, k, _ in meter),
        'Total,"1,440","864,000",0,"374,000"',
    )


def twelve_hour_clock_and_zone_names(meter):
    return lines(
        "Interval Start\tkWh\tkW\tPower Factor",
        (f"{a:%a, %b %d, %Y %I:%M %p %Z}\t{k}\t{k * 4:.3f}\t0.95" for a, _, k, _ in meter),
    )


def unlabelled_blocks_of_net_export_and_import(meter):
    def block(value):
        rows = (f" {a:%F %R} to {b:%F %R},{value(a, k):.3f},," for a, b, k, _ in meter)
        return ["=====", "Readings", "Time period,Usage (kilowatt-hours),Events", *rows, ""]

    return lines(
        block(lambda a, k: k - 3 * (10 < a.hour < 15)),
        block(lambda a, k: -3 * (10 < a.hour < 15)),
        block(lambda a, k: k),
    )


def header_repeated_for_each_day(meter):
    return lines(
        row
        for a, _, k, _ in meter
        for row in ["Page", "Datum;Verbrauch (kWh)"] * (a.hour == a.minute == 0)
        + [f"{a:%d.%m.%y %H:%M};{comma(k)}"]
    )


def groups_above_and_units_below_the_header(meter):
    return lines(
        ",Export,,Import,",
        "Time,Active,Reactive,Active,Reactive",
        ",Wh,varh,Wh,varh",
        (f"{a:%F %T},7,8,{k * 1000:.0f},9" for a, _, k, _ in meter),
    )


def register_beside_its_intervals(meter):
    return lines(
        "Start;Ende;Vorschub (kWh) - Verbrauch;Zählerstand (kWh) - Verbrauch",
        (
            f"{a:%d.%m.%Y %R};{b:%d.%m.%Y %R};{comma(k)};{comma(round(t + k, 3))}"
            for a, b, k, t in meter
        ),
    )


def _readings(meter):
    rows = list(meter)
    _, end, kwh, total = rows[-1]
    return [*((start, total) for start, _, _, total in rows), (end, round(total + kwh, 3))]


def tariff_registers_of_which_one_stands_still(meter):
    return lines(
        "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,L1 max W",
        (f"{at:%F %R},{total},512.25,3.5,900" for at, total in _readings(meter)),
    )


def home_assistant_history(meter):
    entities = ("sensor.grid_energy_import", "sensor.solar_energy", "sensor.hall_temperature")
    return lines(
        "entity_id,state,last_changed",
        (
            f"{entity},{total if entity == entities[0] else total / 400},{in_utc(at):%FT%T}.000Z"
            for entity in entities
            for at, total in _readings(meter)
        ),
    )


def database_query_with_annotations(meter):
    first, last = (f"{in_utc(meter.local(t)):%FT%TZ}" for t in meter.starts[[0, -1]])
    return lines(
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string",
        ",result,table,_start,_stop,_time,_value,_measurement",
        (f",,0,{first},{last},{in_utc(at):%FT%TZ},{total},kWh" for at, total in _readings(meter)),
    )


def dashboard_with_units_in_its_cells(meter):
    def cell(kw):
        return f"{kw:.3f} kW" if kw >= 1 else f"{kw * 1000:.0f} W"

    return lines(
        '"Time","Mains"', (f"{a:%F %T},{cell(k * 60 / meter.minutes)}" for a, _, k, _ in meter)
    )


def no_header(meter):
    return lines(f"{at.timestamp():.0f}, {total}" for at, total in _readings(meter))


def times_in_single_quotes(meter):
    return lines(
        "time (UTC),Feeder (kWh)", (f"'{in_utc(at):%F %T}',{t}" for at, t in _readings(meter))
    )


def a_unit_column_after_each_value(meter):
    return lines(
        "Beginn;Menge;Einheit;Leistung;Einheit;Außen;Einheit",
        (
            f"{a:%d.%m.%Y %R};{comma(k)};kWh;{comma(round(k * 60 / meter.minutes, 3))};kW;12;°C"
            for a, _, k, _ in meter
        ),
    )


def unit_columns_named_after_their_values(meter):
    return lines(
        "Start,Outside UOM,Energy UOM,Energy,Outside",
        (f"{a:%F %R},F,Wh,{k * 1000:.0f},61" for a, _, k, _ in meter),
    )


def a_row_that_starts_by_the_old_clock(meter):
    def start(a):
        before = meter.local(a.timestamp() - 1)
        return a.astimezone(timezone(before.utcoffset()))

    return lines("Day,From,To,kWh", (f"{a:%F},{start(a):%R},{b:%R},{k}" for a, b, k, _ in meter))


def a_residual_beside_what_the_meter_drew(meter):
    return lines(
        "Start,Consumption (kWh),Remaining grid import (kWh),Community share (kWh)",
        (
            f"{a:%F %R},{k},{k - share:.3f},{share:.3f}"
            for a, _, k, _ in meter
            for share in [k / 2 * (9 < a.hour < 16)]
        ),
    )


def two_feeds_and_their_sum(meter):
    return lines(
        "Start,Import north kWh,Import south kWh,Campus kWh",
        (f"{a:%F %R},{k - 0.05:.3f},0.05,{k}" for a, _, k, _ in meter),
    )


def a_net_register_that_counts_down_beside_consumption(meter):
    made = accumulate(3 * (7 < at.hour < 18) for at, _ in _readings(meter))
    return lines(
        "Time,Grid kWh,Use kWh,PV kWh",
        (
            f"{at.isoformat()},{total - pv:.3f},{total},{pv}"
            for (at, total), pv in zip(_readings(meter), made, strict=True)
        ),
    )


def hours_and_finer_intervals_under_one_name(meter):
    hours = meter.hourly_kw()
    return lines(
        "Start,kWh,kWh",
        (f"{a:%F %R},{round(hours.get(a.timestamp(), 0), 3) or ''},{k}" for a, _, k, _ in meter),
    )


def day_totals_left_of_a_longer_table(meter):
    days = [f"{day},{sum(values):.3f}" for day, values in meter.by_day()]
    return lines(
        "Date,kWh,,Start time,kWh",
        (f"{day},,{a:%F %R},{k}" for day, (a, _, k, _) in zip_longest(days, meter, fillvalue=",")),
    )


def espi_block_with_its_own_header(meter):
    return lines(
        "<entry><IntervalBlock><interval><unitOfMeasure>KWH</unitOfMeasure>",
        f"<secondsPerInterval>{60 * meter.minutes}</secondsPerInterval></interval>",
        (
            f"<IntervalReading><start>{a.timestamp():.0f}</start><value>{k}</value></IntervalReading>"
            for a, _, k, _ in meter
        ),
        "</IntervalBlock></entry>",
    )


def green_button_with_export_and_gas(meter):
    def readings(value):
        return [(int(a.timestamp()), meter.minutes * 60, value(k)) for a, _, k, _ in meter]

    return green_button(
        ({"uom": 169, "commodity": 7, "flowDirection": 1}, readings(lambda k: 3)),
        ({"uom": 72, "flowDirection": 19}, readings(lambda k: 40)),
        (
            {"uom": 72, "flowDirection": 1, "powerOfTenMultiplier": -3},
            readings(lambda k: round(k * 1e6)),
        ),
    )


LAYOUTS = [
    layout
    for name, layout in list(globals().items())
    if getattr(layout, "__module__", "") == __name__ and not name.startswith("_")
]
