"""Spreads a sweep over Dask's workers. Give `Client` a scheduler's address to use a cluster."""

from statistics import mean

from dask.distributed import Client

import ncofdm

SEEDS, DOPPLERS_HZ = (1, 2, 3), (5, 50)

if __name__ == "__main__":
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        for doppler_hz in DOPPLERS_HZ:
            fading = {"profile": "EVA", "doppler_hz": doppler_hz}
            settings = {"air.fading": fading, "air.path_loss.snr_db": 8, "phase.seconds": 1}
            runs = [ncofdm.Run("loopback", seed, settings=settings) for seed in SEEDS]
            results = client.gather([client.submit(run, pure=False) for run in runs])
            goodput = mean(result["phases"][0]["links"]["L1"]["goodput_bps"] for result in results)
            print(f"{doppler_hz} Hz: {goodput / 1e3:.0f} kbit/s")
