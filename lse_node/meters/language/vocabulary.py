"""The words that meter files use. A new utility or language is a line here.

Each entry is a regular expression for a whole word, in lower case and without accents. A dot
stands for the space inside a phrase.
"""

WORDS = {
    # Times
    "time": r"""
        \w*time\w* date\w* day epoch unix ts start from end
        \w*datum \w*zeit\w* von bis \w*tijd\w* van tot horodat\w* heure debut fecha hora data dia
        giorno ora dato tid\w* klokkeslett fra til \w*aika paiva\w* czas godzina cas laikas laiks
        tarih дата время \w*日時 \w*日付 年月日 \w*時刻 \w*时间 日期 일시
    """,
    "start": r"""
        start\w* begin\w* from von ab van debut inicio inizio fra fran alku\w* od poczatek algus
        baslangic
    """,
    "end": r"""
        end ending endtime enddate until to till bis ende endzeit\w* tot eind\w* fin fim fine til
        slut\w* loppu\w* koniec do lopp bitis 終了\w*
    """,
    "bookkeeping": r"""
        revis\w* updated? modified created inserted published issued exported downloaded processed
        bill\w* invoice\w* receipt erstellt geandert aktualisiert modifi\w* registrert
    """,
    "utc": "utc gmt",
    "hour": "hour hr he hora heure ora stunde uur godzina tunti timme",
    "period": "period interval slot periodo periode isp ptu",
    "duration": """
        duration length minutes resolution interval dauer duur duree pas resoluutio opplosning
    """,
    # Whose reading it is, and of what kind
    "id": r"""
        customer client consumer meter metering.point account site house household home user device
        building premises? service serial nmi mpan mprn ean prm pod cups icp ppe cpe name location
        entity kunde zahler zahlpunkt zahlernummer compteur contador malepunkts? matpunkt anlaggning
        mittauspisteen kayttopaikka abone mittari meternummer eancode\w*
    """,
    "customer": "customer client consumer account kunde",
    "number": r"id number no\.? nr\.? code name key ref identifier nummer tunnus serial.number",
    "kind": r"""
        \w*type \w*typ tipo tyyppi rodzaj kind category channel kanal register direction \w*richtung
        flow sens obis suffix measure\w* metric quantity variable parameter commodity fuel stream
        grandeur magnitud block phase
    """,
    "unit": r"units? uom einheit eenheid unite unidad unita enhet enhed yksikko\w* jednostka",
    "multiplier": "multiplier multiplicand factor.de.multiplicacion wandlerfaktor mnozna",
    "quality": r"""
        quality flags? status estimated? validation valid qualitat qualite kwaliteit laatu kvalitet
        calidad metodo ersatzwert
    """,
    "void": r"missing null no.data invalid fehlt fehlend manquante? puuttuu mangler ontbre\w*",
    # Which way energy flows
    "import": r"""
        import\w* consum\w* usage used offtake delivered purchased? bought from.(the.)?grid
        \w*bezug \w*verbrauch \w*afname levering \w*verbruik consommation soutir\w* conso
        preliev\w* prelevata \w*forbruk\w* forbrug uttag \w*kulutus pob[oi]r\w* pobran\w* zuzycie
        odber spotreba tarbimine vetelez\w* fogyasztas потреблени\w* \w*使用量 買電\w* 用电\w*
        1\.(8|29|9)\.\d gc cl cekis
    """,
    "export": r"""
        export\w* inject\w* received returned feed.?in sold surplus\w* to.(the.)?grid solar.?feed
        \w*einspeis\w* \w*uberschuss terug\w* vertid\w* excedent\w* inyec\w* injec\w* immess\w*
        immission\w* inmat\w* innmat\w* myynti odda\w* dodavka betaplal\w* 売電\w*
        2\.(8|29|9)\.\d veris
    """,
    "generation": r"""
        generat\w* generac\w* produc(ed|tion|cion|ao|tie) produite produk[ts]\w*on produzione
        \w*erzeugung opwek\w* \w*tuotanto produkcja vyroba yield ertrag 発電\w* gg
    """,
    "net": "net netto nett neto saldo",
    "total": r"total\w* sum overall gesamt\w* summe totaal yhteensa suma razem 合計",
    "phase": r"l[123]n? (ph|phase|fase|faza).?[123abcrst]",
    "tariff": r"""
        tarif+\w* taryfa rate t[1-4] ht nt hc hp ((off|on|mid|super.off).?)?peak shoulder day
        night controlled low norma+l dal laag hoog piek dag nacht \w+tarie?f creuses
        pleines punta llano
        valle [12]\.8\.[1-9] gc cl
    """,
    "register": r"""
        cumul\w* accumul\w* lifetime counter odometer index totali[sz]er today
        (meter|register).read(ing)?s? \w*stand \w*stallning mittarilukema stan
    """,
    "extreme": r"max\w* min minim\w* peak.(demand|power|load) highest lowest spitze\w* pmax",
    "circuit": r"""
        solar pv battery batterie storage charg(ed|ing|er) discharg\w* ev heat.?pump inverter mains
        sub.?meter\w* circuit self autoconsum\w* eigen\w* gemeinschaft\w* rest\w+bezug divert\w*
        oven kitchen laundry dryer wash(er|ing) dishwasher fridge refrigerator freezer hvac furnace
        lights? lighting outlets? bedrooms? garage pool boiler microwave
        previous last.year comparison neighbou?rs? baseline
    """,
    "source": r"solar pv battery batterie storage inverter mains",
    "forecast": r"forecast\w* predict\w* day.ahead prognose",
    "actual": r"actuals? measured metered observed reali[sz]ed real ist\w*wert ist hochrechnung",
    "measure": r"""
        value\w? valeur valor\w? \w*wert waarde verdi varde wartosc maara reading\w? read state
        load power energy demand volume quantity qty amount active real electric\w* elec grid meter
        interval mean average avg in per half hour hh of the x.?10+
        energi(e|a|ja)? strom leistung wirk\w* menge vermogen stroom elektriciteit puissance
        potencia potenza activa ativa attiva czynna maengde mængde de du
    """,
    "energy": "energy energi(e|a|ja)? energiemenge",
    "electricity": r"electri\w* elec el elektri\w* strom stroom sahko prad luz power",
    # Numbers that are no load
    "commodity": r"""
        gas gaz gaas erdgas water wasser eau agua heat(?!.?pump) warme fernwarme steam
        natural.gas district.heat\w* fjarrvarme fjernvarme kaukolampo kaasu vesi stadswarmte
        m3 ccf mcf therms? gal(lons)? lit(er|re)s? gj mj
    """,
    "electrical": r"""
        volt\w* current amps? ampere\w* intensity frequency factor pf hz spannung tension
        reactiv\w* reativa reattiva apparent\w* blind\w* bierna inducti\w* capaciti\w*
        [km]?varh? [km]?vah? [3-8]\.8\.\d
    """,
    "money": r"""
        costs? prices? charges? spend cents? pence eur gbp usd chf sek nok dkk
        \w*kosten \w*preis prijs cout prix coste precio importe pris kostnad hinta cena
    """,
    "weather": r"""
        \w*irradia\w* (solar|global|shortwave).?radiation insolation \w*strahlung ghi dni dhi
        wind.?(speed|dir|gust)\w* windgeschwindigkeit dew.?point air.pressure precipitation rainfall
        cloud.?cover [km]?wh?/m[2²] m/s km/h hpa
    """,
    "aside": r"""
        postcode zip capacity notes? comments? temp \w*temperatu\w* \w*lampotila humidity weather
        unnamed year month weekday latitude longitude co2 carbon emissions? percent\w*
        soc version offset
    """,
}

CODES = {
    **dict.fromkeys(("a+", "+a", "+p", "ae", "e17", "d07", "x", "in"), "import"),
    **dict.fromkeys(("a-", "-a", "-p", "e18", "d06", "i", "out"), "export"),
    **dict.fromkeys(("e1", "e2", "e3"), "import tariff"),
    **dict.fromkeys(("b1", "b2", "b3"), "export tariff"),
    **dict.fromkeys(("q1", "q2", "k1", "k2", "r+", "r-"), "electrical"),
}
"""Cells that mean something only in a column that is named for a channel or a direction."""

RECORD_LAYOUTS = {
    "HDR ICPCONS": (  # New Zealand's EIEP13A
        "Record,Authorisation,ICP,Response,NZDT adjustment,Meter serial,Flow direction,Content,"
        "Availability,Start,End,Status,Active energy (kWh),Reactive energy (kVArh)"
    ),
}
"""Column names for files whose first record names a standard in place of the columns."""

UNIT_NAMES = {
    r"kilo.?watt?s?.?(?:hours?|stunden?|uur|heures?|tim\w+|ora)": "kwh",
    r"kw[·.*-]h|kwhrs?|квт.?ч|ב?קוט.ש": "kwh",
    r"mega.?watt?s?.?(?:hours?|stunden?|uur|heures?|tim\w+|ora)|mw[·.*-]h|мвт.?ч": "mwh",
    r"watt?s?.?(?:hours?|stunden?|uur|heures?|tim\w+|ora)": "wh",
    r"k(?:ilo)?.?watts?|квт": "kw",
    r"mega.?watts?|мвт": "mw",
    r"watts": "w",
}
