"""Long-term portfolio allocation by multistage stochastic programming and EVPI sampling."""
