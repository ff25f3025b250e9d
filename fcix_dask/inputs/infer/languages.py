"""What vendors call their columns in languages other than English.

Each list is in order of preference. Letter case, accents and punctuation do not matter.
"""
# ruff: noqa: RUF001

DATES = """
    dato päivämäärä pvm tarih дата 日期 交易日期 交易日 日付 年月日 날짜 일자 tanggal ngày
    data_pregão handelstag
"""
ASSETS = """
    代码 股票代码 证券代码 代碼 股票代號 證券代號 コード 銘柄コード 종목코드 티커 тикер símbolo
    symbole simbolo sembol codneg código codice kod wkn walor ativo hisse mnémo
    名称 股票名称 证券简称 銘柄 銘柄名 종목명 nazwa
"""
ADJUSTED_CLOSES = """
    cierre_ajustado fechamento_ajustado clôture_ajustée cours_de_clôture_ajusté chiusura_aggiustata
    bereinigter_schlusskurs adj_schluss düzeltilmiş_kapanış 后复权收盘价 前复权收盘价 复权收盘价
    调整后收盘价 調整後終値 終値調整 수정종가 수정주가
"""
CLOSES = """
    zamknięcie kurs_zamknięcia schluss schlusskurs clôture clot cours_de_clôture fermeture cierre
    precio_de_cierre fechamento fecho preço_de_fechamento preult chiusura prezzo_di_chiusura
    slotkoers slot stängningskurs slutkurs stängning sluttkurs lukkekurs päätöskurssi закрытие
    цена_закрытия kapanış kapanış_fiyatı 收盘 收盘价 收盤 收盤價 收市 收市價 終値 종가 penutupan
    đóng_cửa giá_đóng_cửa
    ostatnio zuletzt letzter dernier último laatste senaste siste seneste viimeisin şimdi son
    terakhir
"""
# These may also be the name of a total, beside tickers.
PRICES = "kurs cours precio preço prezzo koers cena цена fiyat 价格 価格 株価 현재가"
OTHER_FIELDS = """
    otwarcie najwyższy najniższy wolumen obrót zmiana eröffnung erster hoch tief tageshoch
    tagestief volumen umsatz stücke ouverture ouv plus_haut plus_bas haut bas variation apertura
    máximo mínimo abertura máxima mínima var variação massimo minimo volumi hoog laag hoogste
    laagste opening öppning öppningskurs högsta lägsta volym åpning høy lav volum åbning høj
    avaus ylin alin vaihto открытие откр макс мин максимум минимум объём изм açılış yüksek düşük
    hacim hac fark 开盘 开盘价 最高 最高价 最低 最低价 成交量 成交额 涨跌幅 涨跌额 振幅 换手率 開盤
    開盤價 最高價 最低價 成交股數 始値 高値 安値 出来高 前日比 시가 고가 저가 거래량 등락률
"""
