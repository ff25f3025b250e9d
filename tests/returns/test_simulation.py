import numpy as np
from helpers import close

from fcix_dask.returns.simulation import plan_market


def test_an_intraday_market_has_nights_and_a_u_shaped_day():
    market = plan_market(100, 390 * 20, 0, intraday=True)
    returns = market.assets.returns(0, market.volatility)
    variance = np.median(np.nanvar(np.log(returns), axis=1).reshape(20, 390), axis=0)
    assert 0.17 < variance[0] / variance.sum() < 0.25
    assert variance[1:20].mean() > variance[-20:].mean() > 2 * variance[150:250].mean()
    close(market.assets.returns(385, market.volatility[385:400]), returns[385:400], 0)
